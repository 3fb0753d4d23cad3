import { readFile, stat } from 'node:fs/promises';
import type { Environment } from '../features/environment/environment.js';
import { StartupError } from '../engine/errors/startup.error.js';
import { accept, isObject } from '../engine/errors/value.parsers.js';
import { watched } from './watched.call.js';

/**
 * Text, a file in UTF-8 or UTF-16, or a function that gives the text; at most 64 KB. `${key}` and
 * `${key:fallback}` stand for properties. One that is not set, with no fallback, stays as written.
 *
 * @example
 * StartupApplication.run(AppModule, { banner: 'Catalogue ${app.version:dev}' });
 */
export type Banner =
  | string
  | { file: string | URL }
  | ((environment: Environment) => string | void | Promise<string | void>);

const MAX_BYTES = 64 * 1024;

export const banner = accept<Banner>(
  'text, { file }, or a function that returns text',
  (value) =>
    typeof value === 'string' ||
    typeof value === 'function' ||
    (isObject(value) && (typeof value.file === 'string' || value.file instanceof URL)),
);

export async function printBanner(source: Banner, environment: Environment): Promise<void> {
  const text =
    typeof source === 'object' ? await read(source.file) : await textOf(source, environment);
  const filled = text
    .replace(/^\uFEFF/, '')
    .replace(/\r\n?/g, '\n')
    .replace(/\$\{([^{}:]*)(?::([^{}]*))?\}/g, (written, key: string, fallback?: string) =>
      environment.getProperty(key.trim(), fallback ?? written),
    );
  if (filled !== '') process.stdout.write(filled.endsWith('\n') ? filled : `${filled}\n`);
}

async function textOf(
  source: Exclude<Banner, { file: unknown }>,
  environment: Environment,
): Promise<string> {
  const given =
    typeof source === 'function' ? await watched('The banner', source(environment)) : source;
  const text = typeof given === 'string' ? given : '';
  checkSize('The banner', Buffer.byteLength(text));
  return text;
}

async function read(file: string | URL): Promise<string> {
  const subject = `The banner file ${String(file)}`;
  const unreadable = (cause: unknown): never => {
    throw new StartupError('INVALID_BANNER', `${subject} cannot be read.`, {
      cause,
      fix: 'check the path, which is relative to the working directory, or remove the option.',
    });
  };
  const stats = await stat(file).catch(unreadable);
  if (!stats.isFile()) unreadable('It is not a regular file.');
  checkSize(subject, stats.size);
  const bytes = await readFile(file).catch(unreadable);
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw new StartupError('INVALID_BANNER', `${subject} is neither UTF-8 nor UTF-16.`, {
      fix: 'save it as UTF-8.',
    });
  }
}

/** By the byte-order mark. Without one, a zero byte means UTF-16, because UTF-8 text has none. */
function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  const zero = bytes.indexOf(0);
  return zero < 0 ? 'utf-8' : zero % 2 === 0 ? 'utf-16be' : 'utf-16le';
}

function checkSize(subject: string, bytes: number): void {
  if (bytes <= MAX_BYTES) return;
  throw new StartupError('INVALID_BANNER', `${subject} has ${bytes} bytes; the limit is 64 KB.`, {
    fix: 'shorten it.',
  });
}

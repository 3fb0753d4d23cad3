import { Reflector } from '@nestjs/core';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { stackOf } from '../engine/errors/error.text.js';

/** The version of the Nest that is loaded, which need not be the one that a look-up would find. */
export function nestVersion(): string | undefined {
  try {
    const path = `${nestFolder()}/package.json`;
    const manifest = readFileSync(path.startsWith('file:') ? fileURLToPath(path) : path, 'utf8');
    return (JSON.parse(manifest) as { version: string }).version;
  } catch {
    return undefined; // It is bundled.
  }
}

/** Nest does not export its path, so this reads it from the stack of an error thrown inside Nest. */
function nestFolder(): string | undefined {
  try {
    new Reflector().get('', undefined as never);
  } catch (error) {
    return /\((.+@nestjs[\\/]core)[\\/]/.exec(stackOf(error) ?? '')?.[1];
  }
  return undefined;
}

import { decode } from '../text.decoder.js';

export interface Book {
  title: string;
  author: string;
  year: number | null;
}

/** A whole string, which is kept, or a comma before a closing bracket, which is not. */
const STRING_OR_TRAILING_COMMA = /("(?:[^"\\]|\\.)*")|,(?=\s*[\]}])/g;

/** Reads one book or an array of them. Throws, saying what to mend, if any of them is bad. */
export function parseBooks(bytes: Buffer): Book[] {
  const json = decode(bytes).replace(
    STRING_OR_TRAILING_COMMA,
    (_, string?: string) => string ?? ' ',
  );
  let parsed: unknown;
  try {
    parsed = JSON.parse(json);
  } catch (error) {
    throw new Error(`it is not JSON (${(error as Error).message})`, { cause: error });
  }
  return toBooks(parsed);
}

export function toBooks(parsed: unknown): Book[] {
  return (Array.isArray(parsed) ? parsed : [parsed]).map(toBook);
}

function toBook(entry: unknown, index: number): Book {
  const fields = new Map(
    Object.entries(entry ?? {}).map(([key, value]) => [key.trim().toLowerCase(), value as unknown]),
  );
  const text = (name: string): string => {
    const value = fields.get(name);
    const trimmed =
      typeof value === 'string' || typeof value === 'number' ? String(value).trim() : '';
    if (trimmed === '') throw new Error(`book ${index + 1} has no "${name}"`);
    return trimmed.replace(/\s+/g, ' ').normalize();
  };
  const year = (fields.get('year') ?? '') === '' ? null : text('year');
  if (year !== null && !/^-?\d{1,4}$/.test(year)) {
    throw new Error(`book ${index + 1} has the year "${year}"; write it as in 1818`);
  }
  return {
    title: text('title'),
    author: text('author'),
    year: year === null ? null : Number(year),
  };
}

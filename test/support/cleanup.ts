import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const cleanups: Array<() => unknown> = [];

/** Runs after the test, last in first out. */
export function onCleanup(cleanup: () => unknown) {
  cleanups.push(cleanup);
}

export async function runCleanups() {
  while (cleanups.length > 0) await cleanups.pop()!();
}

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'nestjs-startup-'));
  onCleanup(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function setVariable(name: string, value: string | undefined) {
  const assign = (to: string | undefined) =>
    to === undefined ? delete process.env[name] : (process.env[name] = to);
  const before = process.env[name];
  onCleanup(() => assign(before));
  assign(value);
}

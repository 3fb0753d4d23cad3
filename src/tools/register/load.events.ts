import type { LoadFnOutput } from 'node:module';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PRELOAD_KEY, type PackageTime } from '../../extensions/preload/preload.state.js';

type Importers = NonNullable<PackageTime['importers']>;

export const OWN_FILES = '(application)';
/** Time that belongs to no single package, such as linking. It is shared out in proportion. */
export const SHARED = '';

/**
 * A moment at which the thread passes from one package to another. The time between two events
 * belongs to the later one's `before`, or else to the earlier one's `after`.
 */
export interface LoadEvent {
  readonly at: number;
  readonly before?: string;
  readonly after: string;
}

/** One file's import of another, by path or URL. */
export interface ImportEvent {
  readonly at: number;
  readonly file: string;
  readonly importer: string;
}

/** For each package, the app's file that first led to it, and then the packages in between. */
export function chainsOf(imports: readonly ImportEvent[]): Map<string, string[]> {
  const chains = new Map<string, string[]>();
  for (const { file, importer } of imports) {
    const [name, by] = [packageOf(file), packageOf(importer)];
    if (name === OWN_FILES || name === by || chains.has(name)) continue;
    chains.set(name, by === OWN_FILES ? [pathOf(importer)] : [...(chains.get(by) ?? []), by]);
  }
  return chains;
}

/** For each package, how many of the app's files and how many other packages import it. */
export function importersOf(imports: readonly ImportEvent[]): Map<string, Importers> {
  const counts = new Map<string, Importers>();
  const seen = new Set<string>();
  for (const { file, importer } of imports) {
    const [name, by] = [packageOf(file), packageOf(importer)];
    const pair = `${name} ${by === OWN_FILES ? pathOf(importer) : by}`;
    if (name === OWN_FILES || name === by || seen.has(pair)) continue;
    seen.add(pair);
    if (!counts.has(name)) counts.set(name, { files: 0, packages: 0 });
    counts.get(name)![by === OWN_FILES ? 'files' : 'packages']++;
  }
  return counts;
}

function pathOf(file: string): string {
  return relative('.', file.startsWith('file:') ? fileURLToPath(file) : file);
}

/** Milliseconds on a clock that all threads share. */
export function now(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}

/** Of a path or a URL. */
export function packageOf(file: string): string {
  const match = /.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/.exec(file);
  return match ? match[1].replace('\\', '/') : OWN_FILES;
}

/**
 * Node has no hook for the evaluation of an ES module. But they are evaluated one after another, so
 * a last statement that marks each one's end times them all, and moves no line of its source.
 */
export function withEndMark(url: string, loaded: LoadFnOutput): LoadFnOutput {
  const { format, source } = loaded;
  if (format !== 'module' || !source || !url.startsWith('file:')) return loaded;
  const text = typeof source === 'string' ? source : new TextDecoder().decode(source);
  const mark = `globalThis[Symbol.for('${PRELOAD_KEY}')]?.recorder?.evaluated(${JSON.stringify(packageOf(url))});`;
  return { ...loaded, source: `${text}\n;${mark}` };
}

export function timesOf(events: readonly LoadEvent[], until: number): PackageTime[] {
  const sorted = events.filter(({ at }) => at < until).sort((a, b) => a.at - b.at);
  const totals = new Map<string, number>();
  sorted.forEach(({ at, after }, index) => {
    const next: LoadEvent | undefined = sorted[index + 1];
    const name = next?.before ?? after;
    totals.set(name, (totals.get(name) ?? 0) + (next?.at ?? until) - at);
  });
  const shared = totals.get(SHARED) ?? 0;
  totals.delete(SHARED);
  const charged = [...totals.values()].reduce((sum, ms) => sum + ms, 0);
  return [...totals]
    .map(([name, ms]) => ({ name, durationMs: ms * (1 + shared / charged) }))
    .sort((a, b) => b.durationMs - a.durationMs);
}

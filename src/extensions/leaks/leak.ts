import { showCount } from '../../engine/errors/error.text.js';

/** Something that a closed app has left open, and that keeps the process alive. */
export interface Leak {
  /** The provider that holds it. Unset for a timer that cannot be traced to one. */
  provider?: string;
  /** The properties that lead from the provider to it, as in `client.stream`. Keys of data are left out. */
  path?: string;
  /** What it is. */
  kind: 'connection' | 'server' | 'watcher' | 'child process' | 'worker thread' | 'timer';
  /** A host and port, a process id, or the file and line of a timer's callback. */
  address?: string;
}

/** A leak, with what only the warning needs. */
export interface FoundLeak {
  readonly leak: Leak;
  readonly handle: object;
  /** The provider, and for a class of the app's its own property, as in `CacheService.client`. */
  readonly holder: string;
}

/** What to look for besides what the providers hold. */
export interface Extras {
  /** Timers that nobody kept. That reads the whole heap. */
  readonly strayTimers: boolean;
  /** Any connection or server that was opened during the app's life, and so may not be the app's. */
  readonly untraced?: boolean;
}

export interface Search {
  readonly found: FoundLeak[];
  readonly stoppedEarly: boolean;
}

/** The token of the function that `findLeaks` calls. Registered, because that is bundled apart. */
export const FIND_LEAKS = Symbol.for('nestjs-startup:leaks');

export const STOPPED_EARLY =
  'The search for leaks stopped early in a large object, so it may have missed some.';

/** One line for each holder, as in `PG_POOL: 2 connections to 127.0.0.1:5432`. */
export function describeLeaks(found: readonly FoundLeak[]): string[] {
  const holders = new Map<string, Map<string, Leak[]>>();
  for (const { holder, leak } of found) {
    const groups = holders.get(holder) ?? new Map<string, Leak[]>();
    const key = `${leak.kind} ${leak.address}`;
    holders.set(holder, groups.set(key, [...(groups.get(key) ?? []), leak]));
  }
  return [...holders].map(
    ([holder, groups]) => `${holder}: ${[...groups.values()].map(describeGroup).join(', ')}`,
  );
}

function describeGroup(group: readonly Leak[]): string {
  const [{ kind, address }] = group;
  const what =
    group.length === 1
      ? `a ${kind}`
      : showCount(group.length, kind).replace('processs', 'processes');
  const word = { connection: 'to', server: 'on', timer: 'from' }[kind as string] ?? 'with';
  return address ? `${what} ${word} ${address}` : what;
}

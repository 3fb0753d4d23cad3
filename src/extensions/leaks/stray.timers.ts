import type { Debugger } from 'node:inspector';
import type { HeapInspector } from './heap.inspector.js';
import type { FoundLeak } from './leak.js';
import { asyncIdOf, type NodeHandles } from './node.handles.js';

/** What tells an app's timers from those of the test around it, and of other apps. */
export interface TimerOwner {
  /** Whether the timer began after the app did. A poller sets new ones even after the app has closed. */
  isAfterBirth(id: number): boolean;
  /** Whether it began while only this app was being constructed or started. */
  isInStartup(id: number): boolean;
  /** Each provider's class or factory. A shared one also serves another app that is open. */
  readonly sources: ReadonlyArray<{ name: string; code: object; isShared: boolean }>;
}

/** The timers that an app began and that are not in `known`. It takes some tenths of a second. */
export function findStrayTimers(
  owner: TimerOwner,
  known: ReadonlySet<object>,
  handles: NodeHandles,
  inspector: HeapInspector,
): FoundLeak[] {
  const found: FoundLeak[] = [];
  for (const timer of inspector.timers()) {
    const id = asyncIdOf(timer);
    if (known.has(timer) || !owner.isAfterBirth(id) || !handles.keepsProcessAlive(timer)) continue;
    const location = inspector.locationOf((timer as { _onTimeout?: unknown })._onTimeout);
    const source = location && sourceAround(location, owner, inspector);
    if (!location || !(owner.isInStartup(id) || source?.isShared === false)) continue;
    const address = inspector.show(location);
    const leak = { ...(source && { provider: source.name }), kind: 'timer' as const, address };
    found.push({ leak, handle: timer, holder: source?.name ?? 'The app' });
  }
  return found;
}

function sourceAround(
  { scriptId, lineNumber }: Debugger.Location,
  { sources }: TimerOwner,
  inspector: HeapInspector,
): TimerOwner['sources'][number] | undefined {
  for (const source of sources) {
    const start = inspector.locationOf(source.code);
    if (start?.scriptId !== scriptId) continue;
    const text = Function.prototype.toString.call(source.code);
    // The engine places a class at its constructor, if it has one.
    const head = /^class\b[^]*?\n\s*constructor\s*\(/.exec(text)?.[0] ?? '';
    const first = start.lineNumber - head.split('\n').length + 1;
    if (lineNumber >= first && lineNumber < first + text.split('\n').length) return source;
  }
  return undefined;
}

import { inspect, type InspectOptions } from 'node:util';
import { tryOrUndefined } from '../../engine/try.or.undefined.js';

/** `inspect()` stops at this error. Any other it would throw again, which takes twice as long. */
const GIVE_UP = new RangeError('Maximum call stack size exceeded');

/** How often `inspect()` reads `depth` for a promise itself. It differs between releases of Node. */
let readsForPromise: number | undefined;

/**
 * A handler on a promise would make its rejection count as handled, and `inspect()` is Node's only
 * other way to read its state. But that lists the keys of the result, however many there are. It
 * reads its `depth` option before it does, so `depth` counts those reads and stops it there.
 */
export function isPending(promise: Promise<unknown>): boolean {
  readsForPromise ??= readsUntilPending(new Promise(() => {}), Infinity) ?? Infinity;
  return readsUntilPending(promise, readsForPromise) !== undefined;
}

/** Gives `undefined` if the promise has settled. */
function readsUntilPending(promise: Promise<unknown>, maxReads: number): number | undefined {
  let reads = 0;
  let pendingAt: number | undefined;
  const valueOf = (): number => {
    if (++reads > maxReads) throw GIVE_UP;
    return 0;
  };
  const stylize = (text: string): string => {
    if (text === '<pending>') pendingAt ??= reads;
    return text;
  };
  const options = { showHidden: true, customInspect: false, colors: false, maxStringLength: 0 };
  const stopping = { ...options, depth: { valueOf }, stylize } as unknown as InspectOptions;
  tryOrUndefined(() => inspect(promise, stopping)); // The state comes before anything that can throw.
  return pendingAt;
}

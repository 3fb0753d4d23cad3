import { performance } from 'node:perf_hooks';
import { types } from 'node:util';
import { tryOrUndefined } from '../../engine/try.or.undefined.js';
import type { HeapInspector } from './heap.inspector.js';
import type { FoundLeak } from './leak.js';
import type { NodeHandles } from './node.handles.js';

/** How long one search through the providers may hold the thread. */
const SEARCH_LIMIT_MS = 100;

export interface Root {
  readonly name: string;
  readonly instance: object;
  /** Whether the app wrote its class, so that its property names help. */
  readonly isOwnClass: boolean;
}

interface Place {
  readonly value: object;
  readonly root: Root;
  readonly parent?: Place;
  /** As in `.client`. */
  readonly step: string;
}

/** For each array, map or object, so that one large cache does not use up the time. */
const MAX_ENTRIES = 1000;
const ELIDED = '[…]';

/** Finds the open handles that `roots` hold, nearest first. It calls no getter, nor a proxy's `get`. */
export function walkProviders(
  roots: readonly Root[],
  blocked: readonly unknown[],
  handles: NodeHandles,
  inspector: HeapInspector,
): { found: FoundLeak[]; stoppedEarly: boolean } {
  const deadline = performance.now() + SEARCH_LIMIT_MS;
  const seen = new Set([...blocked, ...handles.shared]);
  const queue: Place[] = roots
    .filter(({ instance }) => !seen.has(instance) && seen.add(instance))
    .map((root) => ({ value: root.instance, root, step: '' }));
  const found: FoundLeak[] = [];
  let stoppedEarly = false;
  const visit = (place: Place): void => {
    const { value, root } = place;
    if (types.isPromise(value) || ArrayBuffer.isView(value)) return;
    const kind = handles.kindOf(value);
    // A handle links to others that are not the app's, such as every timer of the same length.
    if (kind) {
      if (handles.keepsProcessAlive(value))
        found.push(leakAt(place, kind, handles.addressOf(value)));
      return;
    }
    let count = 0;
    for (const [step, child] of childrenOf(place, inspector)) {
      if (++count > MAX_ENTRIES) break;
      if (typeof child === 'object' && child !== null && !seen.has(child) && seen.add(child))
        queue.push({ value: child, root, parent: place, step });
    }
    stoppedEarly ||= count > MAX_ENTRIES;
  };
  for (const place of queue) {
    if (performance.now() > deadline) return { found, stoppedEarly: true };
    // A proxy may throw when it is asked for its keys, and Node may have no inspector.
    tryOrUndefined(() => visit(place));
  }
  return { found, stoppedEarly };
}

function* childrenOf(
  { value, parent }: Place,
  inspector: HeapInspector,
): Generator<[string, unknown]> {
  const read = (key: PropertyKey): unknown => Object.getOwnPropertyDescriptor(value, key)?.value;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) yield [ELIDED, read(index)];
    return;
  }
  // The keys of a plain object may be the app's data.
  const prototype = Object.getPrototypeOf(value) as object | null;
  const isData = parent && (!prototype || !Object.getPrototypeOf(prototype));
  for (const key of Reflect.ownKeys(value))
    yield [isData || typeof key === 'symbol' ? ELIDED : `.${key}`, read(key)];
  // node-redis gives out an empty object whose prototype is the client.
  if (prototype && !Object.hasOwn(prototype, 'constructor')) yield ['', prototype];
  if (types.isSet(value)) for (const item of Set.prototype.values.call(value)) yield [ELIDED, item];
  for (const [key, item] of types.isMap(value) ? Map.prototype.entries.call(value) : []) {
    if (typeof key === 'object') yield [ELIDED, key];
    yield [ELIDED, item];
  }
  for (const [name, field] of inspector.privateFields(value)) yield [`.${name}`, field];
}

function leakAt(place: Place, kind: FoundLeak['leak']['kind'], address?: string): FoundLeak {
  const { root, value: handle } = place;
  const steps: string[] = [];
  for (let at = place; at.parent; at = at.parent) steps.unshift(at.step);
  const path = steps.join('').replace(/^\./, '');
  const holder = root.name + (root.isOwnClass ? (steps[0] ?? '') : '');
  return { handle, holder, leak: { provider: root.name, path, kind, ...(address && { address }) } };
}

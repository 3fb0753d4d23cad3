import { onCleanup } from './cleanup.js';

/**
 * Lists, as `Class.member`, each change that the package makes to another object until the test ends.
 * All of them go through one helper, which the manual's tests check.
 */
export function recordPatches(): string[] {
  const patches: string[] = [];
  const { defineProperty } = Object;
  Object.defineProperty = function spy(target: any, key, descriptor) {
    // The stack's limit is raised for the moment in which a line is logged.
    if (descriptor.configurable && key !== 'stackTraceLimit' && callerOf(spy).endsWith('patch.ts'))
      patches.push(`${target.constructor?.name}.${String(key)}`);
    return defineProperty(target, key, descriptor);
  };
  onCleanup(() => (Object.defineProperty = defineProperty));
  return patches;
}

/** Gives the file that has called `callee`. Jest's own stacks read source maps, which is slow. */
function callerOf(callee: (...args: any[]) => unknown): string {
  const usual = Reflect.get(Error, 'prepareStackTrace');
  Error.prepareStackTrace = (_, [caller]) => caller?.getFileName() ?? '';
  const holder = { stack: '' };
  Error.captureStackTrace(holder, callee);
  const file = holder.stack;
  Error.prepareStackTrace = usual;
  return file;
}

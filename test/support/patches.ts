import { onCleanup } from './cleanup.js';

/**
 * Lists, as `Class.member`, each change that the package makes to another object until the test ends.
 * All of them go through one helper, which the manual's tests check.
 */
export function recordPatches(): string[] {
  const patches: string[] = [];
  const { defineProperty } = Object;
  Object.defineProperty = (target: any, key, descriptor) => {
    // The stack's limit is raised for the moment in which a line is logged.
    if (
      descriptor.configurable &&
      key !== 'stackTraceLimit' &&
      /engine.patch\.ts/.test(new Error().stack!.split('\n')[2])
    )
      patches.push(`${target.constructor?.name}.${String(key)}`);
    return defineProperty(target, key, descriptor);
  };
  onCleanup(() => (Object.defineProperty = defineProperty));
  return patches;
}

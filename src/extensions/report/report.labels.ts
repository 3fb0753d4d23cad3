import type { Component } from '../../features/discovery/component.js';

interface Named {
  readonly name: string;
  /** A provider has its module's name, and a task its component. */
  readonly module?: string;
  readonly component?: object;
}

/** Returns the function that names an entry. It adds the module if another module has that name too. */
export function labelsFor(entries: readonly Named[]): (entry: Named) => string {
  const modules = new Map<string, Set<string | undefined>>();
  for (const entry of entries)
    modules.set(entry.name, (modules.get(entry.name) ?? new Set()).add(moduleOf(entry)));
  return (entry) => {
    const module = modules.get(entry.name)!.size > 1 && moduleOf(entry);
    return module ? `${entry.name} in ${module}` : entry.name;
  };
}

function moduleOf({ module, component }: Named): string | undefined {
  return module ?? (component as Component | undefined)?.providers[0]?.module.name;
}

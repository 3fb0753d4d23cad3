import type { Extension } from '../../application/extension.js';
import type { Task } from '../../engine/tasks/task.js';
import type { Component } from '../../features/discovery/component.js';
import type { ComponentRegistry } from '../../features/discovery/component.registry.js';
import { hookTask } from '../../features/initialization/nest-hook.planner.js';

const HOOK = 'beforeApplicationShutdown';

/**
 * Terminus turns its health checks off and waits out `gracefulShutdownTimeoutMs` in a hook that
 * would come after the drain, when the port is closed. These are its hooks, to run before it.
 */
export const TERMINUS: Extension = {
  name: 'terminus',
  loss: "Terminus's delay may come after the port has closed",
  attach({ host }) {
    let registry: ComponentRegistry;
    return {
      onOptions: (_settings, _environment, given) => void (registry = given),
      delays: () => terminusDelays(registry.all, host.signal),
    };
  },
};

function terminusDelays(components: readonly Component[], signal?: string): Task[] {
  const hooked = components.filter((component) => component.implements(HOOK));
  const modules = new Set(hooked.filter(hasDelay).map(({ providers }) => providers[0].module));
  return hooked
    .filter(({ providers }) => modules.has(providers[0].module))
    .flatMap((component) => hookTask(component, HOOK, [signal]) ?? [])
    .map((task) => Object.assign(task, { mayRunLong: true }));
}

interface Settings {
  readonly gracefulShutdownTimeoutMs?: number;
  readonly options?: Settings;
}

function hasDelay({ injects, instance }: Component): boolean {
  if (!injects.some(({ providers }) => providers[0]?.tokenName.startsWith('TERMINUS')))
    return false;
  const own = instance as Settings;
  return ((own.options ?? own).gracefulShutdownTimeoutMs ?? 0) > 0;
}

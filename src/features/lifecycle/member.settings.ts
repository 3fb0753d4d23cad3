import { StartupError } from '../../engine/errors/startup.error.js';
import {
  retryPolicy,
  type RetryPolicy,
  type TaskSettings,
} from '../../engine/tasks/task.options.js';
import { TIME } from '../../engine/time/timings.js';
import type { Component } from '../discovery/component.js';
import { declarationsOfClass } from '../discovery/declaration.js';
import { RUNNER } from '../runners/runner.decorators.js';
import { SERVICE } from './background-service.decorator.js';
import { LIFECYCLE } from './lifecycle.decorators.js';

/** What `@SmartLifecycle`, `@Lifecycle` and `@BackgroundService` all come down to. */
export interface MemberSettings {
  readonly kind: 'smart' | 'plain' | 'service';
  readonly phase?: number;
  readonly autoStartup?: boolean;
  readonly intake?: boolean;
  /** The options of its start task. */
  readonly start: TaskSettings;
  /** How it is tried again in the background, if it is. */
  readonly supervision?: RetryPolicy;
}

/** Returns nothing for a provider that is no component. */
export function memberSettingsOf(component: Component): MemberSettings | undefined {
  const service = component.declared(SERVICE).at(-1)?.options;
  if (service)
    return {
      ...service,
      kind: 'service',
      start: { name: service.name },
      supervision: service.retry,
    };
  const given = component.declared(LIFECYCLE).at(-1)?.options;
  if (!given) return undefined;
  const { plain, optional, name, timeout, retry } = given;
  const kind = plain ? 'plain' : 'smart';
  if (optional !== 'retry') return { ...given, kind, start: { name, timeout, retry, optional } };
  const start = { name, timeout: timeout ?? TIME.retriedStart, retry, optional: true };
  const pauses = retry ?? retryPolicy(0)({}, 'retry');
  return { ...given, kind, start, supervision: { ...pauses, retries: Infinity } };
}

export function isComponentClass(type: unknown): boolean {
  return declarationsOfClass(type).some(({ kind }) => kind === SERVICE || kind === LIFECYCLE);
}

/** Throws for a background service that another decorator would start as well. */
export function checkService(component: Component): void {
  if (component.declared(SERVICE).length === 0) return;
  const [other] = [
    ...component.declared(LIFECYCLE),
    ...component.declared(RUNNER).filter(({ key }) => key === 'run'),
  ];
  if (!other) return;
  const what = `${component.name} has both @BackgroundService and ${other.label}, and each would start it.`;
  throw new StartupError('INVALID_DECLARATION', what, {
    task: component.name,
    fix: 'keep one of them. A service can open what it needs at the top of run(), and close it in a "finally".',
  });
}

import { showDuration, showList } from '../engine/errors/error.text.js';
import { StartupError } from '../engine/errors/startup.error.js';
import type { TaskRun } from '../engine/tasks/task.run.js';

export function startupTimedOut(timeout: number, running: readonly TaskRun[]): StartupError {
  const what = `Startup timed out after ${showDuration(timeout)}${whereIn(running)}.`;
  return new StartupError('STARTUP_TIMEOUT', what, {
    task: running[0]?.task.name,
    fix: 'raise the "timeout" option, or find what that work is waiting for.',
  });
}

export function startupCancelled(running: readonly TaskRun[]): StartupError {
  const what = `Startup was cancelled${whereIn(running)}: the app was closed.`;
  return new StartupError('STARTUP_CANCELLED', what, {
    task: running[0]?.task.name,
    fix: 'await init() or listen() before close(), unless you meant to interrupt it.',
  });
}

/** `cause` says what has asked the app to end itself. */
export function startupEndedFromInside(cause: string): StartupError {
  return new StartupError('STARTUP_CANCELLED', `Startup was cancelled by ${cause}.`, {
    fix: 'if that is as you meant it, catch this error, or let StartupApplication.run() run the app.',
  });
}

export function appClosed(): StartupError {
  return new StartupError('INVALID_STATE', 'The app has been closed, and cannot start anything.', {
    fix: 'create a new app.',
  });
}

export function usedDuringConstruction(): StartupError {
  const what = 'StartupService was used while providers were being constructed.';
  return new StartupError('INVALID_STATE', what, {
    fix: 'call it from a callback such as @PostConstruct, not from a constructor or factory.',
  });
}

function whereIn(running: readonly TaskRun[]): string {
  return running.length > 0 ? ` in ${showList(running.map(({ task }) => task.name))}` : '';
}

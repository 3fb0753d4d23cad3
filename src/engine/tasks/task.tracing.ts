import { tracingChannel } from 'node:diagnostics_channel';
import type { TaskRun } from './task.run.js';

const channel = tracingChannel('nestjs-startup:task');

export function isTraced(): boolean {
  return (channel as { hasSubscribers?: boolean }).hasSubscribers === true;
}

/**
 * Begins `run` inside a trace. Whoever waits for it is called back outside the trace, so that the
 * next task does not become a child span of this one.
 */
export function trace(run: TaskRun, begin: () => void): void {
  const { name, stage } = run.record;
  const message = { name, stage };
  const waiting = run.listeners.splice(0);
  const traced = (): Promise<void> =>
    new Promise((resolve, reject) => {
      run.listeners.push(({ record: { status, attempts, durationMs, error } }) => {
        Object.assign(message, { status, attempts, durationMs });
        if (status === 'failed') reject(error);
        else if (status === 'timed-out') reject(new DOMException('Timed out', 'TimeoutError'));
        else resolve();
      });
      begin();
    });
  const resume = (): void => waiting.forEach((listener) => listener(run));
  (channel.tracePromise(traced, message) as unknown as Promise<void>).then(resume, resume);
}

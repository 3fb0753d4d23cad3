import type { Cluster } from 'node:cluster';
import type { EventEmitter } from 'node:events';
import { stacksOf } from '../engine/errors/error.text.js';
import { problemOf } from '../engine/errors/startup.error.js';
import { isLateLoggerError } from '../nest/late.logger.errors.js';
import { exitAtOnce, StopSignals } from '../nest/process.signals.js';

export interface StopRequest {
  /** For the log. */
  readonly cause: string;
  /** What Nest's hooks are told. An error has none. */
  readonly signal?: string;
}

/** Every way in which the process can be asked to stop. */
export class StopRequests {
  private readonly removals: Array<() => void> = [];
  private firstError: { error: unknown } | undefined;

  constructor(private readonly onRequest: (request: StopRequest) => void) {
    const onSignal = (signal: string): void => onRequest({ cause: signal, signal });
    this.removals.push(new StopSignals(onSignal, true).listen());
    if (!process.send) return;
    if (isUnderPm2()) {
      this.on(
        'message',
        (it) =>
          it === 'shutdown' && onRequest({ cause: "PM2's shutdown message", signal: 'SIGTERM' }),
      );
    }
    if (!(process.getBuiltinModule('node:cluster') as unknown as Cluster).isWorker) return;
    const onDisconnect = (): void =>
      onRequest({ cause: "the cluster's disconnect", signal: 'SIGTERM' });
    // The event comes only when the last connection has closed, which a busy client never does.
    this.on(
      'internalMessage',
      (it) => (it as { act?: string }).act === 'disconnect' && onDisconnect(),
    );
    this.on('disconnect', onDisconnect);
  }

  get hasSeenError(): boolean {
    return this.firstError !== undefined;
  }

  includeErrors(): void {
    this.on('uncaughtException', (error) => this.onError('an uncaught exception', error));
    this.on('unhandledRejection', (error) => this.onError('an unhandled rejection', error));
  }

  release(): void {
    for (const remove of this.removals.splice(0)) remove();
  }

  private on(event: string, listener: (value: unknown) => unknown): void {
    const emitter: EventEmitter = process;
    emitter.prependListener(event, listener);
    this.removals.push(() => emitter.off(event, listener));
  }

  private onError(cause: string, error: unknown): void {
    if (isLateLoggerError(error)) return;
    // With --unhandled-rejections=strict, one error raises both events.
    if (error && this.firstError?.error === error) return;
    process.stderr.write(`${stacksOf(error) ?? problemOf(error)}\n`);
    if (this.firstError) exitAtOnce();
    this.firstError = { error };
    this.onRequest({ cause });
  }
}

/** For PM2's `wait_ready`. Other parent processes get no message, because they may not expect one. */
export function announceReady(): void {
  if (isUnderPm2() && process.connected) process.send!('ready');
}

function isUnderPm2(): boolean {
  return process.env.pm_id !== undefined;
}

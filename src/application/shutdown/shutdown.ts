import { isTeardown } from '../../engine/tasks/task.record.js';
import { deferred, onlyOnce } from '../../engine/tasks/task.result.js';
import type { Component } from '../../features/discovery/component.js';
import type { ClosingAdapters } from '../../nest/closing.adapters.js';
import { logSignal } from '../../nest/process.signals.js';
import { logger } from '../../nest/startup.logger.js';
import type { Parts } from '../application.parts.js';
import type { StateName } from '../application.state.js';
import { appClosed, startupCancelled, startupEndedFromInside } from '../interruption.errors.js';
import { awaitCancelledWork } from './cancelled.work.js';
import { applyExitCode } from './exit.request.js';
import { ShutdownDeadline } from './shutdown.deadline.js';
import { ShutdownOutcome } from './shutdown.outcome.js';
import { Pass, type Row, type Scope } from './shutdown.pass.js';
import * as rows from './shutdown.rows.js';

// The table of shutdown, from top to bottom. `docs/sequence.md` has the same steps. Each task knows
// whether it is due, so a row can run again, and then undoes only what is left.

/** Steps 1 and 2 tell everyone that the app is closing, while it still serves. */
const ANNOUNCE_CLOSE = [rows.turnReadinessOff, rows.publishClosedEvent, rows.keepServing];
/** After a failed start, step 1 tells of the failure instead, and there is no step 2. */
const ANNOUNCE_FAILURE = [rows.turnReadinessOff, rows.publishFailedEvent];
/** Step 3 takes no more work, and waits for the work that is running. */
const DRAIN = [rows.abortAppSignal, awaitCancelledWork, rows.drainWork];
/** Step 4 stops the components. Its first two rows find only what the drain has missed. */
const STOP = [rows.callIntakeHooks, rows.stopIntakeComponents, rows.stopOtherComponents];
/** Steps 5 and 6 destroy the providers. */
const DESTROY = [rows.destroyWebContext, rows.destroyProviders];
/** Step 7 is these two hooks, with the closing of Nest's adapters between them. */
const BEFORE_SHUTDOWN = rows.callNestHook('beforeApplicationShutdown');
const ON_SHUTDOWN = rows.callNestHook('onApplicationShutdown');
/** Last, the app waits for what its hooks have sent, and the package closes what it holds itself. */
const FINISH = [rows.flushSenders, rows.releaseOwnResources];

/**
 * Ends one app. It makes four kinds of pass through the table: a close, the rollback of a failed
 * start, the undoing of a lazy load, and the undoing of work that succeeded late. None of them rejects.
 *
 * A SIGTERM goes through the public methods from `onSignal` to `finishClose`, in the order written.
 * Nest's own `close()` calls the last three of those, in place of its rounds of hooks.
 */
export class Shutdown {
  readonly outcome = new ShutdownOutcome();
  /** Whether a close or a rollback has reached its end. */
  isOver = false;
  private readonly closing = deferred();
  /** Resolves when every pass that has been queued so far is over. */
  private queue: Promise<void> | undefined;
  private readonly deadline: ShutdownDeadline;

  constructor(private readonly app: Parts) {
    this.deadline = new ShutdownDeadline(app.runner, app.settings.shutdown.timeout);
    app.runner.on('end', (run) => this.queue && this.outcome.add(run));
    app.runner.on('lateSuccess', ({ task }) => {
      // Before this point, the shutdown that is still to come undoes it.
      if (app.state.noNewStarts.aborted && !isTeardown(task.stage)) this.undoLateWork();
    });
  }

  /** Resolves when `close()` is over. */
  get closed(): Promise<void> {
    return this.closing.promise;
  }

  /** Set once startup has failed or shutdown has begun. `done` resolves when that is over. */
  get ending(): { hasFailed: boolean; done: Promise<unknown> } | undefined {
    const { state } = this.app;
    if (!state.ending.aborted) return undefined;
    const hasFailed = state.is('failed');
    return { hasFailed, done: hasFailed ? this.queue! : this.closed };
  }

  /** Nest hears the signal next, and calls `close()`. */
  onSignal(signal: string): void {
    const { host } = this.app;
    if (!host.isExiting) logSignal(signal);
    host.signal ??= signal;
    host.isExiting = true;
    void this.beginClose();
  }

  /** Runs steps 1 to 6 of a close. */
  readonly beginClose = onlyOnce(() => {
    const { state, runner, host } = this.app;
    if (state.is('ready')) this.endState('closing', appClosed());
    else {
      const cause = host.exitRequest?.cause;
      const reason = cause ? startupEndedFromInside(cause) : startupCancelled(runner.work);
      this.endState(state.is('created') ? 'discarded' : 'cancelled', reason);
    }
    // An app that has failed has said so, and one that never started has no listeners.
    const announce = state.is('closing', 'cancelled') ? ANNOUNCE_CLOSE : [];
    this.deadline.begin();
    return this.enqueueForClose(...announce, ...DRAIN, ...STOP, ...DESTROY);
  });

  readonly callBeforeShutdownHooks = onlyOnce(() => this.enqueueForClose(BEFORE_SHUTDOWN));

  /** Each app that Nest has made of these providers has adapters of its own. */
  closeAdapters(adapters: ClosingAdapters): Promise<void> {
    return this.enqueueForClose(rows.closeNestAdapters(adapters));
  }

  /** `beforeExit` runs when all else is over, and before anyone hears that the app has closed. */
  readonly finishClose = onlyOnce(async (beforeExit?: () => Promise<void>) => {
    const { host } = this.app;
    await this.enqueueForClose(ON_SHUTDOWN);
    // These rows are queued only now, so that they follow the undoing of any late work.
    await this.enqueueForClose(...FINISH, this.logSummary, this.endDeadline);
    await beforeExit?.();
    await applyExitCode(this.app, this.outcome.isClean);
    // After a signal Nest ends the process next. A cancelled listen() must not crash it first.
    if (host.signal) setImmediate(this.closing.resolve);
    else this.closing.resolve();
  });

  /** Does what `close()` would, when Nest has constructed some providers but made no app. */
  async closeUnbuilt(signal: string | undefined): Promise<void> {
    this.app.host.signal ??= signal;
    await this.beginClose();
    await this.callBeforeShutdownHooks();
    await this.finishClose();
  }

  /** Fails startup and undoes what it had completed, unless the app is ending already. */
  rollBack(error: unknown, beforeCancelling?: () => void): void {
    if (!this.endState('failed', error, beforeCancelling)) return;
    this.deadline.begin();
    void this.enqueue(async () => {
      const pass = this.makePass();
      await pass.run(...ANNOUNCE_FAILURE, ...DRAIN, ...STOP, ...DESTROY);
      await pass.run(BEFORE_SHUTDOWN, rows.closeSources, ON_SHUTDOWN, ...FINISH, this.endDeadline);
    });
  }

  /**
   * Undoes the components of a lazy load that has failed. The app goes on, so nothing is drained.
   */
  undoLoad(only: ReadonlySet<Component>): Promise<void> {
    const pass = this.makePass({ only });
    return pass.run(awaitCancelledWork, ...STOP, ...DESTROY, BEFORE_SHUTDOWN, ON_SHUTDOWN);
  }

  /**
   * Undoes a callback that has succeeded after its timeout, when shutdown may have passed it by.
   */
  private undoLateWork(): void {
    void this.enqueue(async () => {
      const pass = this.makePass();
      await pass.run(...DRAIN, ...STOP, ...DESTROY);
      // A shutdown that is still under way does the rest itself.
      if (!this.isOver) return;
      await pass.run(BEFORE_SHUTDOWN, rows.closeSources, ON_SHUTDOWN, ...FINISH);
    });
  }

  /** Only a stop by signal has a summary. A program that calls `close()` knows when that is over. */
  private readonly logSummary: Row = ({ app: { host, drain } }) => {
    if (host.signal) logger.log(this.outcome.describe(this.deadline.elapsedMs, drain.summary));
  };

  private readonly endDeadline: Row = () => {
    if (this.deadline.hasPassed) this.outcome.isClean = false;
    this.deadline.end();
    this.isOver = true;
  };

  /** Moves the app to a state that ends it. Returns `false` if it is ending already. */
  private endState(next: StateName, reason: unknown, beforeCancelling?: () => void): boolean {
    const { state, ready, runner, gate, bus, extensions } = this.app;
    if (!state.moveTo(next, reason)) return false;
    gate.stopExpecting();
    beforeCancelling?.();
    runner.endStartup();
    extensions.notify('onEnding');
    logger.flush();
    ready.reject(reason);
    bus.releaseFailures();
    // An app that may have been sent traffic serves on, and its signal aborts only at the drain.
    if (!rows.mayBeSentTraffic(this.app)) runner.abort();
    return true;
  }

  /** The first pass begins at once, so that readiness has turned by the time `close()` returns. */
  private enqueue(pass: () => Promise<void>): Promise<void> {
    const { promise, resolve, reject } = deferred();
    const earlier = this.queue;
    this.queue = promise;
    (earlier ? earlier.then(pass) : pass()).then(resolve, reject);
    return promise;
  }

  private enqueueForClose(...some: readonly Row[]): Promise<void> {
    return this.enqueue(() => this.makePass({ callsAllNestHooks: true }).run(...some));
  }

  private makePass(scope: Scope = {}): Pass {
    return new Pass(this.app, scope, this.deadline);
  }
}

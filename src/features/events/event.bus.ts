import { AsyncSubject, isObservable, Observable, takeUntil } from 'rxjs';
import { show } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { planInSeries } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { internalTask, type Task } from '../../engine/tasks/task.js';
import type { TaskStage } from '../../engine/tasks/task.record.js';
import { completionOf } from '../../engine/tasks/task.result.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import type { Component } from '../discovery/component.js';
import { TaskFailedEvent } from './application.events.js';
import { eventClass, type EventClass } from './event-listener.decorator.js';
import { ApplicationEventPublisher } from './event.publisher.js';
import { ListenerTable, nameOf, type Listener } from './listener.table.js';
import { MissedEvents } from './missed.events.js';

const MAX_HELD = 100_000;
const END_OBSERVABLE =
  "If a listener's Observable is endless, end it with takeUntil(startup.closing$).";

/** Delivers events: users' directly, and those of the two sequences as tasks. */
export class EventBus extends ApplicationEventPublisher {
  table = new ListenerTable();
  readonly missed = new MissedEvents();
  private held: object[] | undefined = [];
  /** These are held apart, because a listener of a held event that fails would fail startup. */
  private heldFailures: TaskFailedEvent[] | undefined = [];
  private closed = new AsyncSubject<void>();

  constructor(private runner: TaskRunner) {
    super();
  }

  async publishEvent(event: object): Promise<void> {
    if (typeof event !== 'object' || event === null) {
      throw new StartupError('INVALID_EVENT', `${show(event)} cannot be published.`, {
        fix: 'publish an instance of a class, as in publishEvent(new BookAdded()).',
      });
    }
    if (this.held) return hold(this.held, event);
    const listeners = this.table.for(event).filter((it) => it.canHear?.(event) ?? true);
    this.missed.note(event, listeners);
    for (const listener of listeners) {
      const completion = completionOf(this.deliver(listener, event));
      if (completion) this.runner.checkResult(listener.name, await completion);
    }
  }

  on<E>(type: EventClass<E>): Observable<E> {
    const classes = [eventClass(type, 'type')];
    return new Observable<E>((subscriber) =>
      this.table.add({ name: 'on()', classes, call: (event) => subscriber.next(event as E) }),
    ).pipe(takeUntil(this.closed));
  }

  hasListeners(type: EventClass): boolean {
    return this.table.matching(type.prototype as object).length > 0;
  }

  /** Publishes in the background. Shutdown waits for it. A failure is logged. */
  announce(event: object): void {
    const name = `A listener of ${event.constructor.name}`;
    this.runner.spawn(internalTask(name, 'background', () => this.publishEvent(event)));
  }

  /** Gives a failure to each of its listeners in the background, so that none can hold up another. */
  publishFailure(event: TaskFailedEvent): void {
    if (this.heldFailures) return void this.heldFailures.push(event);
    for (const listener of this.table.for(event))
      this.spawn(listener, event, () => listener.accepts?.(event) ?? true);
  }

  /** Publishes the failures that were held, and holds no more. */
  releaseFailures(): void {
    const held = this.heldFailures ?? [];
    this.heldFailures = undefined;
    for (const event of held) this.publishFailure(event);
  }

  /** Each listener becomes a task, so that it is timed, and named if it fails or hangs. */
  plan(event: object | undefined, stage: TaskStage): Step[] {
    return planInSeries(event ? this.tasksFor(event, stage, false) : []);
  }

  /** Plans the delivery of the held events, and holds no more. */
  planRelease(): Step[] {
    const held = this.held ?? [];
    this.held = undefined;
    this.table.checkOrders();
    this.releaseFailures();
    return planInSeries(held.flatMap((event) => this.tasksFor(event, 'events', true)));
  }

  /**
   * Plans the delivery of the events that lazily loaded listeners have missed while they initialised.
   * A failure is only logged, because the event may have nothing to do with whoever asked for the load.
   */
  planMissed(components: readonly Component[]): Step[] {
    const tasks = this.missed.take(components, this.table).map(([event, listener]) => ({
      ...this.taskFor(listener, event, 'events', true),
      settings: { optional: true },
    }));
    return planInSeries(tasks);
  }

  close(): void {
    this.held = undefined;
    this.closed.next();
    this.closed.complete();
  }

  /** For an app that starts again after it has closed. */
  reopen(runner: TaskRunner): this {
    this.runner = runner;
    this.table = new ListenerTable();
    this.held = [];
    this.heldFailures = [];
    this.closed = new AsyncSubject();
    return this;
  }

  private tasksFor(event: object, stage: TaskStage, unlisted: boolean): Task[] {
    return this.table.for(event).map((it) => this.taskFor(it, event, stage, unlisted));
  }

  private taskFor(listener: Listener, event: object, stage: TaskStage, unlisted: boolean): Task {
    return {
      name: nameOf(listener, event),
      stage,
      component: listener.component,
      unlisted: unlisted || !listener.component,
      isDue: () => listener.accepts?.(event) ?? true,
      run: () => this.invoke(listener, event),
    };
  }

  private deliver(listener: Listener, event: object): unknown {
    return (listener.accepts?.(event) ?? true) ? this.invoke(listener, event) : undefined;
  }

  private invoke(listener: Listener, event: object): unknown {
    return listener.background ? this.spawn(listener, event) : listener.call(event);
  }

  private spawn(listener: Listener, event: object, isDue?: () => boolean): void {
    // The task's own signal aborts at the drain, where an Observable must be waited for instead.
    const overrun = new AbortController();
    let advice = '';
    const run = (): unknown => {
      const result = listener.call(event);
      if (isObservable(result)) advice = END_OBSERVABLE;
      return completionOf(result, overrun);
    };
    const task = {
      ...internalTask(listener.name, 'background', run),
      component: listener.component,
      isDue,
      isFailureListener: event instanceof TaskFailedEvent,
      explain: () => advice,
    };
    this.runner.spawn(task, ({ overran }) => overran !== undefined && overrun.abort());
  }
}

function hold(held: object[], event: object): void {
  if (held.length >= MAX_HELD) {
    throw new StartupError(
      'TOO_MANY_EVENTS',
      'Over 100,000 events were published before the listeners were initialised.',
      { fix: 'publish them from a runner, or as one event that carries the batch.' },
    );
  }
  held.push(event);
}

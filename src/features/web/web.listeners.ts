import type { IncomingMessage, ServerResponse } from 'node:http';
import { StartupError } from '../../engine/errors/startup.error.js';
import { planInSeries } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { oncePer } from '../../engine/once.per.js';
import type { Task } from '../../engine/tasks/task.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import { logger } from '../../nest/startup.logger.js';
import type { Component } from '../discovery/component.js';
import { canCall } from '../discovery/object.methods.js';
import { inOrder } from '../discovery/order.decorator.js';
import type { EventBus } from '../events/event.bus.js';
import type { RequestInterceptors } from './request.interceptors.js';
import {
  RequestHandledEvent,
  WEB_LISTENER,
  WEB_METHODS,
  type WebListener,
} from './web-listener.decorator.js';
import type { WebContext } from './web.context.js';

type Method = keyof WebListener;

/** What nginx logs for a client that left before the answer. */
const CLIENT_CLOSED_REQUEST = 499;

/** Calls the web listeners of one app. */
export class WebListeners {
  private listeners: readonly Component[] = [];

  constructor(
    private readonly context: WebContext,
    private readonly runner: TaskRunner,
    private readonly bus: EventBus,
    private readonly requests: RequestInterceptors,
  ) {
    bus.table.whenListening(RequestHandledEvent, () => this.wantRequests());
    context.onSession = (change, sessionId) => this.notify(change, { sessionId });
  }

  check(components: readonly Component[]): void {
    for (const component of components.filter(isListener)) {
      if (WEB_METHODS.some((method) => canCall(component.instance, method))) continue;
      throw new StartupError(
        'INVALID_DECLARATION',
        `The web listener ${component.name} listens to nothing.`,
        {
          task: component.name,
          fix: `give it one of: ${WEB_METHODS.join(', ')}.`,
        },
      );
    }
  }

  /** Call it at ready, by when the app has set up its middleware. */
  warnIfNoStore(components: readonly Component[]): void {
    if (this.context.hasStore) return;
    for (const listener of components.filter(isListener)) {
      const method = (['sessionCreated', 'sessionDestroyed'] as const).find((it) =>
        hears(listener, it),
      );
      if (!method) continue;
      const warning = `${listener.nameOf(method)} is never called: no session store is tracked. Try: give express-session the store that app.get(WebContext).trackSessions(store) returns.`;
      listener.once(this.context, () => logger.warn(warning));
    }
  }

  planContextAware(components: readonly Component[]): Step[] {
    const aware = components.filter((component) => component.implements('setWebContext'));
    return planInSeries(aware.map((it) => this.taskOf(it, 'init', 'setWebContext', this.context)));
  }

  planInitialized(components: readonly Component[]): Step[] {
    const added = inOrder(components.filter(isListener));
    this.listeners = inOrder([...new Set([...this.listeners, ...added])]);
    if (added.some((it) => hears(it, 'requestInitialized') || hears(it, 'requestDestroyed'))) {
      this.wantRequests();
    }
    const hearing = added.filter((it) => hears(it, 'contextInitialized'));
    return planInSeries(hearing.map((it) => this.contextTask(it, 'contextInitialized')));
  }

  /** In reverse, and only for listeners whose `contextInitialized` has completed. */
  planDestroyed(components: readonly Component[]): Step[] {
    const among = new Set(components);
    const isDue = (it: Component): boolean =>
      among.has(it) &&
      hears(it, 'contextDestroyed') &&
      (!hears(it, 'contextInitialized') || !!this.contextTask(it, 'contextInitialized').completed);
    const due = this.listeners.filter(isDue).reverse();
    return planInSeries(due.map((it) => this.contextTask(it, 'contextDestroyed')));
  }

  private onRequest(request: IncomingMessage, response: ServerResponse): void {
    const source = this.requests.host.application;
    // Read now: routers rewrite the URL.
    const { method = '', url = '', socket } = request;
    const start = performance.now();
    const event = { request, response };
    const end = (): void => {
      response.off('close', end);
      if (isQueued) socket.off('close', end);
      this.notify('requestDestroyed', event);
      if (!this.bus.hasListeners(RequestHandledEvent)) return;
      const statusCode = response.headersSent ? response.statusCode : CLIENT_CLOSED_REQUEST;
      const durationMs = performance.now() - start;
      this.bus.announce(new RequestHandledEvent(source, { method, url, statusCode, durationMs }));
    };
    response.on('close', end);
    // A pipelined response that never gets the socket emits no `close`.
    const isQueued = response.socket === null;
    if (isQueued) socket.setMaxListeners(0).on('close', end);
    this.notify('requestInitialized', event);
  }

  /** Until something listens for requests, they cost nothing. */
  private readonly wantRequests = oncePer((): void =>
    this.requests.add((request, response) => this.onRequest(request, response)),
  );

  private notify(method: Method, event: object): void {
    const listeners = method.endsWith('Destroyed') ? this.listeners.toReversed() : this.listeners;
    for (const listener of listeners) {
      if (listener.isRetired || !hears(listener, method)) continue;
      const task = listener.task('background', method, undefined, () =>
        listener.call(method, event),
      );
      this.runner.spawn({ ...task, unlisted: true });
    }
  }

  private contextTask(
    listener: Component,
    method: 'contextInitialized' | 'contextDestroyed',
  ): Task {
    const stage = method === 'contextInitialized' ? 'context' : 'destroy';
    return this.taskOf(listener, stage, method, { context: this.context });
  }

  private taskOf(
    component: Component,
    stage: Task['stage'],
    method: string,
    argument: object,
  ): Task {
    return component.once(method, () =>
      component.task(stage, method, undefined, () => component.call(method, argument)),
    );
  }
}

function isListener(component: Component): boolean {
  return component.declared(WEB_LISTENER).length > 0;
}

function hears(listener: Component, method: Method): boolean {
  return listener.isSwitchedOn(method) && canCall(listener.instance, method);
}

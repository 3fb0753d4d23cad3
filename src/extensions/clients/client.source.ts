import { isObservable } from 'rxjs';
import { InFlight } from '../../application/drain/in-flight.js';
import type { Work, WorkSource } from '../../application/drain/work.source.js';
import type { ExtendedApp, Extension } from '../../application/extension.js';
import { showCount } from '../../engine/errors/error.text.js';
import { wrapMethod } from '../../engine/patch.js';
import { hasMethods } from '../../features/discovery/object.methods.js';
import { logger } from '../../nest/startup.logger.js';

type Method = (...args: unknown[]) => unknown;

/** A `ClientProxy`, or a queue of BullMQ or Bull. */
interface Client {
  readonly natsClient?: { flush(): Promise<void> } | null;
  emit?: Method;
  emitBatch?: Method;
  close?: Method;
  onApplicationShutdown?: Method;
  disconnect?: Method;
}

export const CLIENTS: Extension = {
  name: 'clients',
  loss: 'shutdown may not wait for events that a client is still sending',
  needs: { MicroservicesModule: 'clientsContainer.getAllClients' },
  attach: (app) => ({
    onProviders(providers, isWholeApp) {
      // The clients that `@Client()` has made are not providers.
      const properties = (isWholeApp ? app.host.apps : [])
        .flatMap((it) => it.microservicesModule?.clientsContainer?.getAllClients?.() ?? [])
        .map((instance) => ({ instance, name: 'of @Client()' }));
      for (const { instance, name } of [...providers, ...properties]) {
        const isProxy = hasMethods(instance, 'createObserver', 'dispatchEvent');
        const queue = libraryOfQueue(instance);
        if (isProxy || (queue && app.integrations.has(queue)))
          app.addSource(new ClientSource(`Client ${name}`, instance, app, isProxy));
      }
    },
  }),
};

/** A queue is followed only if the integration of its own library is on as well. */
function libraryOfQueue(instance: object): 'bullmq' | 'bull' | undefined {
  if (!hasMethods(instance, 'disconnect', 'onApplicationShutdown')) return undefined;
  if (hasMethods(instance, 'waitUntilReady')) return 'bullmq';
  return hasMethods(instance, 'getJobCounts') ? 'bull' : undefined;
}

/**
 * What the app sends to a broker. Providers may send until they are destroyed, so a client is
 * drained when its owner closes it, or else after Nest's last hooks.
 */
class ClientSource implements WorkSource {
  readonly tier = 'senders';
  private readonly events = new InFlight();
  private failed = 0;
  private hasEmitted = false;
  private state: 'open' | 'closing' | 'cut' = 'open';
  private closeClient: (() => unknown) | undefined;

  constructor(
    readonly name: string,
    private readonly client: Client,
    private readonly app: ExtendedApp,
    emits: boolean,
  ) {
    for (const method of emits ? (['emit', 'emitBatch'] as const) : []) {
      if (isStubbed(client, method)) continue;
      wrapMethod(
        client,
        method,
        (emit) =>
          (pattern, ...rest) =>
            this.follow(pattern, emit(pattern, ...rest)),
      );
    }
    for (const method of ['close', 'onApplicationShutdown'] as const) {
      if (isStubbed(client, method)) continue;
      wrapMethod(
        client,
        method,
        (close) =>
          (...args) =>
            this.closeAfterEvents(() => close(...args)),
      );
    }
  }

  get isOpen(): boolean {
    return this.state !== 'cut' && this.hasEmitted;
  }

  running(): Work[] {
    return this.events.items;
  }

  async flush(): Promise<void> {
    // NATS only buffers an event, where the other clients report it when it has been written.
    if (this.hasEmitted) await this.client.natsClient?.flush();
    this.hasEmitted = false;
    if (this.failed > 0)
      logger.warn(`${this.name} could not deliver ${showCount(this.failed, 'event')}.`);
    this.failed = 0;
  }

  resume(): void {
    this.state = 'open';
  }

  dropWork(): void {
    this.state = 'cut';
    void Promise.allSettled(
      [this.closeClient, () => this.client.disconnect?.()].map(async (it) => it?.()),
    );
  }

  summarize(count: number): string {
    return count === 0 ? 'no answer from the broker' : `${showCount(count, 'event')} undelivered`;
  }

  private closeAfterEvents(close: () => unknown): unknown {
    if (this.state === 'cut') return Promise.resolve();
    // One way of closing may call the other.
    if (this.state === 'closing' || !this.app.state.ending.aborted) return close();
    this.closeClient = close;
    return this.app.closeInTime(this, async () => {
      this.closeClient = undefined;
      this.state = 'closing';
      await close();
      if (this.state === 'closing') this.state = 'open';
    });
  }

  private follow(pattern: unknown, result: unknown): unknown {
    // Nest's is connectable and has begun. To subscribe to any other might send the event again.
    if (!isObservable(result) || !('connect' in result)) return result;
    this.hasEmitted = true;
    const name = typeof pattern === 'string' ? pattern : 'an event';
    const end = this.events.begin({ kind: 'output', name });
    const error = (): void => {
      if (this.app.state.ending.aborted) this.failed++;
      end();
    };
    result.subscribe({ complete: end, error });
    return result;
  }
}

/** Whether a test has replaced a method of the client's class on this one client. */
function isStubbed(client: Client, method: string): boolean {
  return Object.hasOwn(client, method) && method in (Object.getPrototypeOf(client) as object);
}

import { isObservable } from 'rxjs';
import { hasMethod } from '../discovery/object.methods.js';
import { showCount } from '../errors/error.text.js';
import { wrapMethod } from '../nest/internals.js';
import { logger } from '../report/startup.logger.js';
import type { Drain } from './drain.js';
import { InFlight } from './in-flight.js';
import type { Finder } from './source.finder.js';
import type { Remainder, WorkSource } from './work.source.js';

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

export const findClients: Finder = (providers, { drain }) => {
  for (const { instance, name } of providers) {
    const isProxy = hasMethod(instance, 'createObserver') && hasMethod(instance, 'dispatchEvent');
    const isQueue =
      hasMethod(instance, 'disconnect') &&
      hasMethod(instance, 'onApplicationShutdown') &&
      (hasMethod(instance, 'waitUntilReady') || hasMethod(instance, 'getJobCounts'));
    if (isProxy || isQueue)
      drain.addLate(new ClientSource(`Client ${name}`, instance, drain, isProxy));
  }
};

/**
 * What the app sends to a broker. Providers may send until they are destroyed, so it is drained
 * when its owner closes it, or else last. That also bounds a close which a silent broker would hang.
 */
class ClientSource implements WorkSource {
  private readonly events = new InFlight();
  private failed = 0;
  private hasEmitted = false;
  private state: 'open' | 'closing' | 'cut' = 'open';
  private closeClient: (() => unknown) | undefined;

  constructor(
    readonly name: string,
    private readonly client: Client,
    private readonly drain: Drain,
    emits: boolean,
  ) {
    for (const method of emits ? (['emit', 'emitBatch'] as const) : []) {
      wrapMethod(
        client,
        method,
        (emit) =>
          (pattern, ...rest) =>
            this.follow(pattern, emit(pattern, ...rest)),
      );
    }
    for (const method of ['close', 'onApplicationShutdown'] as const) {
      wrapMethod(
        client,
        method,
        (close) =>
          (...args) =>
            this.closeInTurn(() => close(...args)),
      );
    }
  }

  get isOpen(): boolean {
    return this.state !== 'cut' && (this.hasEmitted || this.closeClient !== undefined);
  }

  async deliver(): Promise<void> {
    await this.events.idle();
    // NATS only buffers an event, where the other clients report it when it has been written.
    if (this.hasEmitted) await this.client.natsClient?.flush();
    this.hasEmitted = false;
    if (this.failed > 0)
      logger.warn(`${this.name} could not deliver ${showCount(this.failed, 'event')}.`);
    this.failed = 0;
  }

  async close(): Promise<void> {
    const { closeClient } = this;
    this.closeClient = undefined;
    this.state = 'closing';
    await closeClient?.();
    if (this.state === 'closing') this.state = 'open';
  }

  cut(): void {
    this.state = 'cut';
    void Promise.allSettled(
      [this.closeClient, () => this.client.disconnect?.()].map(async (it) => it?.()),
    );
  }

  remainder(): Remainder {
    const { size, subjects } = this.events;
    if (size === 0) return { amount: 'no answer from the broker' };
    return { amount: `${showCount(size, 'event')} undelivered`, names: subjects };
  }

  private closeInTurn(close: () => unknown): unknown {
    if (this.state === 'cut') return Promise.resolve();
    // One way of closing may call the other.
    if (this.state === 'closing' || !this.drain.ending.aborted) return close();
    this.closeClient = close;
    return this.drain.runLate([this]);
  }

  private follow(pattern: unknown, result: unknown): unknown {
    // Nest's is connectable and has begun. To subscribe to any other might send the event again.
    if (!isObservable(result) || !('connect' in result)) return result;
    this.hasEmitted = true;
    const end = this.events.begin(typeof pattern === 'string' ? pattern : 'an event');
    const error = (): void => {
      if (this.drain.ending.aborted) this.failed++;
      end();
    };
    result.subscribe({ complete: end, error });
    return result;
  }
}

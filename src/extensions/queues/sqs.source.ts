import { hasMethod } from '../../features/discovery/object.methods.js';
import { InFlight } from '../../application/drain/in-flight.js';
import type { IntakeGate } from '../../application/drain/intake.gate.js';
import {
  warnOfUnknownVersion,
  type Work,
  type WorkSource,
} from '../../application/drain/work.source.js';
import { wrapMethod } from '../../nest/internals.js';
import { setTimeout } from '../../engine/time/real.timers.js';
import type { Finder } from '../integration.js';

interface Response {
  readonly Messages?: readonly unknown[];
}

/** Of `sqs-consumer`. */
interface Consumer {
  readonly status: { readonly isRunning: boolean };
  /** Aborts every request of the consumer's, a deletion too. */
  readonly abortController?: AbortController;
  start(): void;
  stop(): void;
  receiveMessage(...args: unknown[]): Promise<Response>;
  /** Handles the messages of one poll, and deletes them. */
  handleSqsResponse(response: Response): Promise<unknown>;
}

interface SqsService {
  readonly consumers?: Map<string, { readonly instance?: Consumer }>;
}

/** A poll that has messages answers within this time. One that has none may wait for 20 s. */
const POLL_GRACE = 200;

export const findSqs: Finder = (providers, { drain, gate }) => {
  for (const { instance } of providers) {
    if (!hasMethod(instance, 'getProducerQueueSize') || !hasMethod(instance, 'onModuleInit'))
      continue;
    const { consumers } = instance as SqsService;
    let hasWarned = false;
    const warn = (): void => {
      if (!hasWarned) warnOfUnknownVersion('@ssut/nestjs-sqs');
      hasWarned = true;
    };
    if (typeof consumers?.set !== 'function') warn();
    else
      wrapMethod(consumers, 'set', (set) => (name, entry) => {
        if (isKnown(entry.instance)) drain.add(new SqsSource(name, entry.instance, gate));
        else warn();
        return set(name, entry);
      });
  }
};

function isKnown(consumer: Consumer | undefined): consumer is Consumer {
  const used = ['start', 'stop', 'status', 'receiveMessage', 'handleSqsResponse'];
  return used.every((it) => it in Object(consumer));
}

/** One consumer of `@ssut/nestjs-sqs`. */
class SqsSource implements WorkSource {
  readonly name: string;
  readonly tier = 'messages';
  isOpen = true;
  private readonly work = new InFlight();

  constructor(
    queue: string,
    private readonly consumer: Consumer,
    gate: IntakeGate,
  ) {
    this.name = `SQS consumer ${queue}`;
    wrapMethod(consumer, 'start', (start) => () => {
      if (gate.isHolding) gate.hold(this, this.name, start);
      else if (this.isOpen) start();
    });
    wrapMethod(consumer, 'receiveMessage', (receive) => async (...args) => {
      const end = this.work.begin({ kind: 'foreign' });
      try {
        return await receive(...args);
      } catch (error) {
        // The consumer would emit our abort as an error, which ends a process with no listener.
        if (this.isOpen || !consumer.abortController?.signal.aborted) throw error;
        return {};
      } finally {
        end();
      }
    });
    wrapMethod(consumer, 'handleSqsResponse', (handle) => (response) => {
      if (response?.Messages?.length) gate.onWork(`the ${this.name}`);
      return this.work.follow({ kind: 'handler', name: `a message of ${queue}` }, handle(response));
    });
  }

  get isWorker(): boolean {
    return this.consumer.status.isRunning;
  }

  pause(): void {
    this.isOpen = false;
    this.consumer.stop();
    const endIdlePoll = (): void => {
      if (this.running().some(({ kind }) => kind === 'foreign'))
        this.consumer.abortController?.abort();
    };
    setTimeout(endIdlePoll, POLL_GRACE).unref();
  }

  running(): Work[] {
    return this.work.items;
  }

  summarize(count: number): string {
    return count === 0 ? 'no answer from SQS' : 'its last poll is being handled';
  }
}

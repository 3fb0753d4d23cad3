import { InFlight } from '../../application/drain/in-flight.js';
import type { IntakeGate } from '../../application/drain/intake.gate.js';
import type { Work, WorkSource } from '../../application/drain/work.source.js';
import type { ExtendedApp, Extension } from '../../application/extension.js';
import { wrapMethod } from '../../engine/patch.js';
import { setTimeout } from '../../engine/time/real.timers.js';
import { hasMembers, hasMethods } from '../../features/discovery/object.methods.js';

/** A poll of SQS that has messages answers within this time. An empty one may take 20 s. */
const BUSY_POLL_MS = 200;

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

const LIBRARY = '@ssut/nestjs-sqs';
const USED = ['start', 'stop', 'status', 'receiveMessage', 'handleSqsResponse'];

export const SQS: Extension = {
  name: 'sqs',
  loss: 'its consumers may take messages while the app starts or stops',
  supports: { [LIBRARY]: '3.0' },
  takesWork: isSqsService,
  attach: (app) => ({
    onProviders(providers) {
      for (const { instance } of providers) {
        if (isSqsService(instance)) addConsumers(instance, app);
      }
    },
  }),
};

function isSqsService(instance: object): boolean {
  return hasMethods(instance, 'getProducerQueueSize', 'onModuleInit');
}

function addConsumers({ consumers }: SqsService, app: ExtendedApp): void {
  if (!app.checkLibrary(LIBRARY, hasMembers(consumers, 'set'))) return;
  wrapMethod(consumers, 'set', (set) => (name, entry) => {
    app.warnIfFails(() => {
      if (app.checkLibrary(LIBRARY, hasMembers(entry.instance, ...USED)))
        app.addSource(new SqsSource(name, entry.instance!, app.gate));
    });
    return set(name, entry);
  });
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
      const end = this.work.begin({ kind: 'library' });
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
      return this.work.holdUntilSettled(
        { kind: 'handler', name: `a message of ${queue}` },
        handle(response),
      );
    });
  }

  get isWorker(): boolean {
    return this.consumer.status.isRunning;
  }

  pause(): void {
    this.isOpen = false;
    this.consumer.stop();
    const endIdlePoll = (): void => {
      if (this.running().some(({ kind }) => kind === 'library'))
        this.consumer.abortController?.abort();
    };
    setTimeout(endIdlePoll, BUSY_POLL_MS).unref();
  }

  running(): Work[] {
    return this.work.items;
  }

  summarize(count: number): string {
    return count === 0 ? 'no answer from SQS' : 'its last poll is being handled';
  }
}

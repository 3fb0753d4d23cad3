import { InFlight } from '../../application/drain/in-flight.js';
import type { Work, WorkSource } from '../../application/drain/work.source.js';
import type { ExtendedApp, Extension, FoundProvider } from '../../application/extension.js';
import { showCount } from '../../engine/errors/error.text.js';
import { wrapMethod } from '../../engine/patch.js';
import { ignore } from '../../engine/tasks/task.result.js';
import { hasMembers, hasMethods } from '../../features/discovery/object.methods.js';
import { brokerAway } from '../transports/transport.js';

type Handler = (...args: unknown[]) => unknown;

interface HandlerOptions {
  readonly queue?: string;
  readonly queueOptions?: { readonly channel?: string };
}

/** `AmqpConnection`. */
interface Connection {
  readonly connected: boolean;
  /** Each ends when its message has been acknowledged. */
  readonly outstandingMessageProcessing: Set<unknown>;
  readonly managedConnection: {
    readonly connection?: { connection?: { stream?: { destroy(error: Error): void } } };
    close(): Promise<void>;
  };
  selectManagedChannel(name?: string): { addSetup(setup: Handler): Promise<void> };
  setupQueue(options: HandlerOptions, channel: unknown): Promise<unknown>;
  /** Calls `consume` now, and again after each reconnection. */
  consumerFactory(options: HandlerOptions, consume: Handler): Promise<unknown>;
  readonly consumerTags: string[];
  cancelConsumer(tag: string): Promise<void>;
  /** From 9.3, where consumers on different channels may share a tag. */
  cancelAllConsumers?(): Promise<void>;
  close(): Promise<void>;
}

interface RabbitMQModule {
  readonly connectionManager: { getConnections(): Connection[] };
  setupHandler(
    connection: Connection,
    method: { readonly parentClass: { readonly name: string }; readonly methodName: string },
    options: HandlerOptions,
    handler: Handler,
  ): Promise<unknown>;
}

const LIBRARY = '@golevelup/nestjs-rabbitmq';

export const GOLEVELUP: Extension = {
  name: 'golevelup',
  loss: 'its consumers may take messages while the app starts or stops',
  supports: { [LIBRARY]: '5.7' },
  takesWork: isRabbitMQModule,
  attach: (app) => ({ onProviders: (providers) => addConsumers(providers, app) }),
};

function isRabbitMQModule(instance: object): boolean {
  return (
    hasMethods(instance, 'onApplicationBootstrap') && Object.hasOwn(instance, 'rpcParamsFactory')
  );
}

function addConsumers(providers: readonly FoundProvider[], app: ExtendedApp): void {
  const modules = providers
    .map(({ instance }) => instance as RabbitMQModule)
    .filter(isRabbitMQModule);
  if (modules.length === 0) return;
  // All of an app's modules share one manager.
  const connections = modules[0].connectionManager?.getConnections?.() ?? [];
  const used = [
    'consumerFactory',
    'consumerTags',
    'cancelConsumer',
    'outstandingMessageProcessing',
    'setupQueue',
  ];
  const isKnown =
    connections.every((it) => hasMembers(it, ...used)) && hasMethods(modules[0], 'setupHandler');
  if (!app.checkLibrary(LIBRARY, isKnown)) return;
  const sources = new Map(
    connections.map((it) => [it, app.addSource(new ConsumerSource(it, app))]),
  );
  for (const module of modules) {
    wrapMethod(module, 'setupHandler', (setUp) => (connection, method, options, handler) => {
      const name = `${method.parentClass.name}.${method.methodName}`;
      const start = (followed: Handler): Promise<unknown> =>
        setUp(connection, method, options, followed);
      return sources.get(connection)?.addHandler(name, options, handler, start) ?? start(handler);
    });
  }
}

/** The consumers of one connection of `@golevelup/nestjs-rabbitmq`. */
class ConsumerSource implements WorkSource {
  readonly name = 'RabbitMQ consumer';
  readonly tier = 'messages';
  isOpen = true;
  isWorker = false;
  private isCut = false;
  private readonly handlers = new InFlight();

  constructor(
    private readonly connection: Connection,
    private readonly app: ExtendedApp,
  ) {
    wrapMethod(connection, 'consumerFactory', (add) => (options, consume) => {
      return add(options, (...args) => this.isOpen && consume(...args));
    });
  }

  async addHandler(
    name: string,
    options: HandlerOptions,
    handler: Handler,
    start: (handler: Handler) => Promise<unknown>,
  ): Promise<unknown> {
    const { connection, handlers } = this;
    const { gate } = this.app;
    const followed: Handler = async (...args) => {
      gate.onWork(`the ${this.name}`);
      try {
        return await handlers.holdUntilSettled({ kind: 'handler', name }, handler(...args));
      } finally {
        // Earlier releases crash the process when they acknowledge on a closed channel.
        if (this.isCut) await new Promise(ignore);
      }
    };
    const consume = (): Promise<unknown> => ((this.isWorker = true), start(followed));
    if (!gate.isHolding) return consume();
    gate.hold(followed, name, consume);
    if (!options.queue || gate.isOff) return undefined;
    // The queue is declared now, so that it keeps what a runner publishes.
    const channel = connection.selectManagedChannel(options.queueOptions?.channel);
    return channel.addSetup((it) => connection.setupQueue(options, it));
  }

  async pause(): Promise<void> {
    const { connection, app } = this;
    this.isOpen = false;
    wrapMethod(connection, 'close', (close) => async () => {
      if (!this.isCut) await app.closeInTime(this, close);
    });
    if (this.isWorker && !connection.connected) throw brokerAway();
    if (connection.cancelAllConsumers) await connection.cancelAllConsumers();
    // A consumer from before a reconnection has no channel to cancel on.
    else
      await Promise.allSettled(connection.consumerTags.map((it) => connection.cancelConsumer(it)));
  }

  running(): Work[] {
    const isBusy = !this.isCut && this.connection.outstandingMessageProcessing.size > 0;
    return isBusy ? [...this.handlers.items, { kind: 'handler' }] : [];
  }

  /** The broker takes back what has not been acknowledged. */
  dropWork(): void {
    const { managedConnection } = this.connection;
    const stream = managedConnection.connection?.connection?.stream;
    this.isCut = true;
    managedConnection.close().catch(ignore);
    stream?.destroy(new Error('The drain timed out.'));
  }

  summarize(count: number): string {
    return count === 0 ? 'no answer from the broker' : `${showCount(count, 'message')} unanswered`;
  }
}

import { wrapMethod } from '../engine/patch.js';
import type { NestInternals } from './nest.host.js';

type Closable = { close?(): unknown } | null | undefined;

/** Runs Nest's `dispose()` for one app, and knows which of the app's adapters have not yet closed. */
export class ClosingAdapters {
  private readonly open = new Set<string>();

  constructor(
    private readonly app: NestInternals,
    /** The integrations that are on. An adapter that belongs to another is not watched. */
    private readonly integrations: ReadonlySet<string>,
    private readonly disposeNest: () => Promise<unknown>,
  ) {}

  /** Names the adapters that Nest has asked to close, and is still waiting for. */
  get unfinished(): string[] {
    return [...this.open];
  }

  async close(): Promise<void> {
    const { socketModule, microservicesModule, httpAdapter } = this.app;
    const restorers = [
      this.watch('gateways', socketModule, () => nameWebSocketAdapter(socketModule!)),
      this.watch('clients', microservicesModule as Closable, () => 'the clients of @Client()'),
      this.watch(
        'http',
        httpAdapter as Closable,
        () => `the HTTP adapter ${httpAdapter!.constructor.name}`,
      ),
    ];
    await this.disposeNest().finally(() => restorers.forEach((restore) => restore?.()));
  }

  private watch(
    integration: string,
    adapter: Closable,
    nameOf: () => string,
  ): (() => void) | undefined {
    if (!this.integrations.has(integration)) return undefined;
    return wrapMethod(adapter ?? undefined, 'close', (close) => async () => {
      const name = nameOf();
      this.open.add(name);
      try {
        return await close();
      } finally {
        this.open.delete(name);
      }
    });
  }
}

/** Names the adapter of Nest's module of gateways, as in "the WebSocket adapter RedisIoAdapter". */
export function nameWebSocketAdapter(socketModule: object): string {
  const { applicationConfig } = socketModule as {
    applicationConfig?: { getIoAdapter(): object | null };
  };
  return `the WebSocket adapter ${applicationConfig?.getIoAdapter()?.constructor.name ?? ''}`.trim();
}

import { clearTimeout, setTimeout } from 'node:timers';
import type { WorkSource } from './work.source.js';

/** A client of `ws`. */
interface Client {
  close(code: number): void;
  terminate(): void;
  once(event: 'close', listener: () => void): void;
}

interface GatewayServer {
  /** `ws`. */
  readonly clients?: Partial<Set<Client>>;
  /** Socket.IO, whose long polls would otherwise count as requests in flight. */
  readonly engine?: { close(): void };
}

export interface SocketModule {
  readonly socketsContainer: { getAll(): Map<unknown, { server?: GatewayServer }> };
  close(): Promise<unknown>;
}

const GOING_AWAY = 1001;
/** How long a client gets to answer the close frame. */
const HANDSHAKE_GRACE = 100;

/** An app's WebSocket gateways. */
export class GatewaySource implements WorkSource {
  readonly name = 'WebSocket';

  constructor(
    private readonly app: { readonly socketModule?: SocketModule | null },
    private readonly http: WorkSource,
  ) {}

  get isOpen(): boolean {
    return (this.app.socketModule?.socketsContainer.getAll().size ?? 0) > 0;
  }

  stopTaking(): Promise<void> {
    return sayGoodbye(this.app.socketModule!);
  }

  /** After the requests, because closing a Socket.IO server closes the HTTP server beneath it. */
  async close(signal: AbortSignal): Promise<void> {
    await this.http.finish?.(signal);
    await this.app.socketModule!.close();
  }
}

/** Resolves when the clients have gone, so that `handleDisconnect` runs on live providers. */
async function sayGoodbye({ socketsContainer }: SocketModule): Promise<void> {
  const clients: Client[] = [];
  for (const { server } of socketsContainer.getAll().values()) {
    server?.engine?.close();
    server?.clients?.forEach?.((client) => clients.push(client));
  }
  await Promise.all(clients.map(dismiss));
}

async function dismiss(client: Client): Promise<void> {
  const timer = setTimeout(() => client.terminate(), HANDSHAKE_GRACE);
  await new Promise<void>((resolve) => {
    client.once('close', resolve);
    client.close(GOING_AWAY);
  });
  clearTimeout(timer);
}

import { clearTimeout, setTimeout } from 'node:timers';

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

/** Resolves when the clients have gone, so that `handleDisconnect` runs on live providers. */
export async function sayGoodbye({ socketsContainer }: SocketModule): Promise<void> {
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

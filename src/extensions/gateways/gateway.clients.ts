import { performance } from 'node:perf_hooks';
import { warnOfRefusals, type Work, type WorkSource } from '../../application/drain/work.source.js';
import { wrapMethod } from '../../engine/patch.js';
import { TIME } from '../../engine/time/timings.js';
import { nameWebSocketAdapter } from '../../nest/closing.adapters.js';
import { logger } from '../../nest/startup.logger.js';
import { isKnown, onBroadcast, peersOf, type Peer } from './gateway.server.js';
import type { GatewaySource } from './gateway.source.js';

interface Leaving {
  readonly peer: Peer;
  unsent: number;
  lastSeenAt: number;
}

/** The clients of an app's gateways. They stay connected until all other work has ended. */
export class GatewayClients implements WorkSource {
  readonly name = 'WebSocket';
  readonly tier = 'sockets';
  /** Set once they have been asked to leave. */
  private leaving: Leaving[] | undefined;
  private isWatching = false;
  private isClosingAdapter = false;

  constructor(private readonly gateways: GatewaySource) {}

  get isOpen(): boolean {
    return !this.leaving && this.gateways.servers.length > 0;
  }

  async pause(): Promise<void> {
    const { servers, module, refused } = this.gateways;
    const lastSeenAt = performance.now();
    this.leaving = servers.flatMap(peersOf).map((peer) => ({ peer, unsent: 0, lastSeenAt }));
    for (const { peer } of this.leaving) peer.dismiss();
    warnOfRefusals(refused);
    // The only way to disconnect the clients of an unknown adapter is to close it.
    if (servers.every(isKnown)) return;
    this.isClosingAdapter = true;
    await module.close();
    this.isClosingAdapter = false;
  }

  /** The clients that have not left, and `handleDisconnect`. */
  running(): Work[] {
    const staying = (this.leaving ?? []).filter(({ peer }) => !peer.isGone());
    return [...staying.map((it) => this.workOf(it)), ...this.gateways.running()];
  }

  /** Nothing is left to send. From here on, a broadcast is too late. */
  flush(): void {
    if (this.isWatching || !this.leaving?.length) return;
    this.isWatching = true;
    let isQuiet = false;
    const warn = (): void => {
      if (isQuiet) return;
      isQuiet = true;
      logger.warn(
        'A gateway tried to broadcast after shutdown had disconnected its clients. Broadcast from a listener of ContextClosedEvent, while they are still connected.',
      );
    };
    for (const server of this.gateways.servers) onBroadcast(server, warn);
    // Nest's adapter goes through the clients too, when it closes.
    wrapMethod(this.gateways.module, 'close', (close) => () => {
      isQuiet = true;
      return close();
    });
  }

  dropWork(): void {
    for (const { peer } of this.leaving ?? []) peer.drop();
    this.gateways.dropWork();
  }

  summarize(count: number): string {
    if (this.isClosingAdapter)
      return `${nameWebSocketAdapter(this.gateways.module)} has not closed`;
    return count === 0
      ? 'a client has not confirmed its last reply'
      : this.gateways.summarize(count);
  }

  /** Its answer to the close frame is the only proof that a client has read its replies. */
  private workOf(leaving: Leaving): Work {
    const { peer } = leaving;
    const now = performance.now();
    if (peer.unsent() !== leaving.unsent)
      Object.assign(leaving, { unsent: peer.unsent(), lastSeenAt: now });
    const { lastSeenAt } = leaving;
    const onGivenUp = (): void => peer.drop();
    if (this.gateways.isOwedReply(peer))
      return { kind: peer.isWebSocket ? 'unobservable' : 'library', lastSeenAt, onGivenUp };
    if (now - lastSeenAt > TIME.inTransit) peer.drop();
    return { kind: 'idle', onGivenUp };
  }
}

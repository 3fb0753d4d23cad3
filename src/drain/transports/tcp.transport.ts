import type { Socket } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import type { TransportKind } from './transport.js';

interface ServerTcp {
  readonly openSockets?: Set<Socket>;
}

/** No broker keeps a message, so one that comes during the drain is refused: its caller is told. */
export const TCP: TransportKind = {
  name: 'TCP',
  id: 0,
  mark: 'getSocketInstance',
  fits: () => true,
  attach: (server: ServerTcp) => ({
    refuses: true,
    stopTaking() {},
    /** Nest's `close()` destroys sockets unflushed. */
    async deliver(signal) {
      const unsent = (socket: Socket): boolean => socket.writableLength > 0 && !socket.destroyed;
      while ([...(server.openSockets ?? [])].some(unsent)) await setTimeout(5, 0, { signal });
    },
  }),
};

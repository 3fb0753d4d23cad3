import type { Socket } from 'node:net';
import { wrapMethod } from '../../engine/patch.js';
import { TRANSFER, type TransportKind } from './transport.js';

interface ServerTcp {
  getSocketInstance(socket: Socket): unknown;
}

/** No broker keeps a message, so one that comes during the drain is refused: its caller is told. */
export const TCP: TransportKind = {
  name: 'TCP',
  id: 0,
  mark: 'getSocketInstance',
  fits: () => true,
  attach(server: ServerTcp) {
    // Early releases of both majors keep no list, and leave connections open when they close.
    const sockets = new Set<Socket>();
    wrapMethod(server, 'getSocketInstance', (wrap) => (socket) => {
      sockets.add(socket.once('close', () => sockets.delete(socket)));
      return wrap(socket);
    });
    const destroyAll = (): void => sockets.forEach((socket) => socket.destroy());
    const isSending = (socket: Socket): boolean => socket.writableLength > 0 && !socket.destroyed;
    return {
      refuses: true,
      pause() {},
      running: () => ([...sockets].some(isSending) ? [TRANSFER] : []),
      close(closeNest) {
        destroyAll();
        return closeNest();
      },
      dropWork: destroyAll,
    };
  },
};

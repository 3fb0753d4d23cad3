import type { Socket } from 'node:net';
import { oncePer } from '../../engine/once.per.js';
import { patch } from '../../engine/patch.js';
import { ignore } from '../../engine/tasks/task.result.js';

/** A connection of ioredis. A cluster has no `stream` of its own, and is left as it is. */
interface Connection {
  readonly stream?: Socket;
  ping(): Promise<unknown>;
  sendCommand(command: { readonly promise: Promise<unknown> }, ...rest: unknown[]): unknown;
}

/**
 * From now on, the connection keeps the process alive only while a command awaits its reply. So a
 * job that waits for something which will never happen does not keep a closed app's process running.
 */
export const unrefWhileIdle = oncePer((given: unknown): void => {
  const connection = given as Connection;
  let pending = 0;
  const onReply = (): void => {
    if (--pending === 0) connection.stream?.unref();
  };
  patch(connection, 'sendCommand', (send) => (command, ...rest) => {
    pending++;
    connection.stream?.ref();
    command.promise.then(onReply, onReply);
    return send.call(connection, command, ...rest);
  });
  // The reply to this comes after those of the commands that were sent before the patch.
  connection.ping().catch(ignore);
});

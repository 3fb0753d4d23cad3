import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import { wrapMethod } from '../../engine/patch.js';
import { setImmediate } from '../../engine/time/real.timers.js';
import { isClosed, isEventStream, whenAnswered, type Response } from './http.exchange.js';

/** What ends a body that is sent in chunks. */
const LAST_CHUNK = '0\r\n\r\n';

/**
 * Ends an event stream, now or when its head is sent, and leaves any other response alone. The
 * client gets a complete response, while the writer sees a client that has left.
 *
 * So this does not call `response.end()`. After that, the writer's own `end(data)` would be an
 * error, and `pipeline()` would never learn that it should stop.
 */
export function endIfEventStream(response: Response): void {
  const end = (): void => {
    if (response.writableEnded || isClosed(response) || !isEventStream(response)) return;
    if (response.stream) endHttp2Stream(response as unknown as Http2ServerResponse);
    else endConnection(response as unknown as ServerResponse);
  };
  if (response.headersSent) end();
  else whenAnswered(response, () => setImmediate(end));
}

/** Node sends nothing more to a socket that has ended, and closes the response with that socket. */
function endConnection(response: ServerResponse): void {
  const { socket } = response;
  // A pipelined response gets the socket when its turn comes.
  if (!socket) return void response.once('socket', () => setImmediate(endIfEventStream, response));
  if (socket.writableEnded) return;
  response.flushHeaders();
  if (response.chunkedEncoding) socket.write(LAST_CHUNK);
  socket.destroySoon();
}

function endHttp2Stream(response: Http2ServerResponse): void {
  if (response.stream.writableEnded) return;
  // Either of these would reset the stream, and lose what the client has not read yet.
  wrapMethod(response, 'destroy', () => () => response);
  wrapMethod(response, 'write', () => (...args: unknown[]) => {
    const callback = args.at(-1);
    if (typeof callback === 'function') process.nextTick(callback, new Error('The stream ended.'));
    return false;
  });
  // Node would emit `finish` before `close`, which `pipeline()` takes for no reason to stop.
  response.emit('close');
  response.removeAllListeners('close');
  response.stream.end();
}

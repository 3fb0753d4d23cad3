import { FastifyAdapter } from '@nestjs/platform-fastify';
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { nestMajor } from './app.js';
import { onCleanup } from './cleanup.js';

const node = nestMajor >= 12 ? await import('@nestjs/platform-node') : undefined;

/** `@nestjs/platform-node` exists from Nest 12 on. */
export const adapters: Array<[string, () => any]> = [
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
  ...(node ? [['platform-node', () => new node.NodeAdapter()] as [string, () => any]] : []),
];

export async function takenPort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const release = () => new Promise((resolve) => server.close(resolve));
  onCleanup(release);
  return { port: (server.address() as any).port as number, release };
}

export async function freePort() {
  const { port, release } = await takenPort();
  await release();
  return port;
}

export function isListening(port: number) {
  return new Promise<boolean>((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy())));
    socket.on('error', () => resolve(false));
  });
}

/** A bare TCP client, for what an HTTP client would hide. */
export async function rawClient(port: number) {
  const socket = connect(port, '127.0.0.1');
  onCleanup(() => socket.destroy());
  const closed = new Promise((resolve) => socket.on('close', resolve));
  const get = (path: string) => socket.write(`GET ${path} HTTP/1.1\r\nHost: test\r\n\r\n`);
  const client = { socket, closed, get, received: '' };
  socket.on('data', (data) => (client.received += String(data))).on('error', () => {});
  await once(socket, 'connect');
  return client;
}

/** A proxy to `port` that delays each direction by `latency` ms, and passes `rate` bytes a ms back. */
export async function slowLink(port: number, { latency = 0, rate = Infinity }) {
  const link = createServer({ allowHalfOpen: true }, (client) => {
    const server = connect(port, '127.0.0.1').on('error', () => {});
    const later = (act: () => void) => setTimeout(act, latency);
    client.on('error', () => {}).on('end', () => later(() => server.end()));
    client.on('data', (data) => later(() => server.write(data)));
    server.on('close', () => later(() => client.end()));
    server.on('data', (data) => {
      later(() => client.write(data));
      server.pause();
      setTimeout(() => server.resume(), data.length / rate);
    });
    onCleanup(() => [client, server].forEach((socket) => socket.destroy()));
  });
  await once(link.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => void link.close());
  return (link.address() as any).port as number;
}

/**
 * A link to the server of `target`, with a URL of its own. It refuses connections until `comeUp()`,
 * and `drop()` cuts those that it has and refuses again.
 */
export async function switchedLink(target: string) {
  const url = new URL(target);
  const [serverPort, port] = [Number(url.port), await freePort()];
  const sockets = new Set<Socket>();
  const link = createServer((client) => {
    const server = connect(serverPort, '127.0.0.1');
    client.pipe(server).pipe(client);
    for (const socket of [client, server])
      sockets.add(socket.on('error', () => [client.destroy(), server.destroy()]));
  });
  const drop = () => {
    link.close();
    for (const socket of sockets) socket.destroy();
  };
  onCleanup(drop);
  url.port = String(port);
  return { url: url.href, comeUp: () => once(link.listen(port, '127.0.0.1'), 'listening'), drop };
}

/** Sends a request, and leaves once `reached` resolves. */
export async function abandon(app, path: string, reached: Promise<unknown>) {
  const accepted = once(app.getHttpServer(), 'connection');
  const client = await rawClient(app.getHttpServer().address().port);
  const [socket] = await accepted;
  client.get(path);
  await reached;
  client.socket.destroy();
  await new Promise((resolve) => socket.on('close', resolve));
}

import { Redis } from 'ioredis';
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import pg from 'pg';
import { onCleanup } from '../../support/cleanup.js';

if (!process.env.POSTGRES_URL) throw new Error('Run these with "npm run test:services".');

export const {
  POSTGRES_URL,
  PGBOUNCER_URL,
  STANDBY_URL,
  REDIS_URL,
  REDIS_REPLICA_URL,
  REDIS_CLUSTER_PORTS,
} = process.env as Record<string, string>;

export function pool(connectionString = POSTGRES_URL, options = {}) {
  const created = new pg.Pool({ connectionString, ...options }).on('error', () => {});
  onCleanup(() => created.end());
  return created;
}

export function redis(url = REDIS_URL, options = {}) {
  const client = new Redis(url, options).on('error', () => {});
  onCleanup(() => client.disconnect());
  return client;
}

export async function emptyStores() {
  await pool().query('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
  await redis().flushall();
}

/** A link to a store that the test can cut, or silence while it stays open and then resume. */
export async function faultyLink(target: string) {
  const url = new URL(target);
  const { port } = url;
  const sockets: Socket[] = [];
  const joins: Array<() => void> = [];
  const server = createServer((near) => {
    const far = connect(Number(port), '127.0.0.1');
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}));
    const join = () => void near.pipe(far).pipe(near);
    joins.push(join);
    join();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const cut = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  onCleanup(cut);
  url.port = String((server.address() as any).port);
  return {
    url: url.href,
    cut,
    silence: () => sockets.forEach((socket) => socket.unpipe()),
    resume: () => joins.forEach((join) => join()),
  };
}

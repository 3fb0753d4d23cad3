import { lstat, rm } from 'node:fs/promises';
import { connect } from 'node:net';
import { fieldOf } from '../engine/errors/error.text.js';

/** A process that was killed leaves its socket's file behind. One that someone listens on stays. */
export async function removeIfStale(path: string): Promise<void> {
  const stats = await lstat(path).catch(() => undefined);
  if (!stats?.isSocket()) return;
  const isStale = await new Promise<boolean>((resolve) => {
    const socket = connect(path, () => resolve(!socket.destroy()));
    socket.on('error', (error) => resolve(fieldOf(error, 'code') === 'ECONNREFUSED'));
  });
  if (isStale) await rm(path, { force: true });
}

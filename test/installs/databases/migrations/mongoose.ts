import type { Connection } from 'mongoose';
import { halfway } from './halfway.js';

export async function backfill(connection: Connection) {
  const notes = connection.collection('notes');
  if ((await notes.countDocuments()) > 0) return;
  await halfway();
  await notes.insertOne({ id: 1 });
}

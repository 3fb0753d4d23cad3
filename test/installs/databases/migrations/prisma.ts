import type { Prisma } from '../generated/client.js';
import { halfway } from './halfway.js';

export async function backfill(prisma: Prisma.TransactionClient) {
  await prisma.$executeRaw`CREATE TABLE IF NOT EXISTS notes (id int PRIMARY KEY)`;
  if ((await prisma.note.count()) > 0) return;
  await halfway();
  await prisma.note.create({ data: { id: 1 } });
}

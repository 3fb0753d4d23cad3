import { once } from 'node:events';

/** Holds a migration until the test sends SIGWINCH. */
export async function halfway() {
  const released = once(process, 'SIGWINCH');
  console.log('> migrating');
  await released;
}

export async function migrateWith(query: (sql: string) => PromiseLike<unknown>) {
  await query('CREATE TABLE notes (id int PRIMARY KEY)');
  await halfway();
  await query('INSERT INTO notes VALUES (1)');
}

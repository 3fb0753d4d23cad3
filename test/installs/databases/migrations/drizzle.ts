import { Client } from 'pg';
import { halfway } from './halfway.js';

export const migrationsFolder = 'test/installs/databases/migrations/drizzle';

// Drizzle's migrations are plain SQL, so the driver holds this one between its two statements.
const query = Reflect.get(Client.prototype, 'query') as (...args: unknown[]) => unknown;
Reflect.set(Client.prototype, 'query', function (this: Client, ...args: Array<{ text?: string }>) {
  const send = () => query.apply(this, args);
  return args[0].text?.includes('INSERT INTO notes') ? halfway().then(send) : send();
});

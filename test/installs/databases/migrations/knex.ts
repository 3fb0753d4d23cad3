import type { Knex } from 'knex';
import { migrateWith } from './halfway.js';

export const migrationSource: Knex.MigrationSource<string> = {
  getMigrations: async () => ['notes'],
  getMigrationName: (name) => name,
  getMigration: async () => ({
    // Outside a transaction, a migration that is cut leaves its lock taken.
    config: { transaction: false },
    up: (knex) => migrateWith((sql) => knex.raw(sql)),
    down: async () => {},
  }),
};

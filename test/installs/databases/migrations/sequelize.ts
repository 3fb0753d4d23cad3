import type { Sequelize } from 'sequelize-typescript';
import { migrateWith } from './halfway.js';

export const migrations = [
  {
    name: 'notes',
    up: ({ context }: { context: Sequelize }) => migrateWith((sql) => context.query(sql)),
  },
];

import type { QueryRunner } from 'typeorm';
import { migrateWith } from './halfway.js';

class Notes1700000000000 {
  up = (runner: QueryRunner) => migrateWith((sql) => runner.query(sql));
  down() {}
}

export const migrations = [Notes1700000000000];

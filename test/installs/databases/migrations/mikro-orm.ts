import { EntitySchema } from '@mikro-orm/core';
import { Migration } from '@mikro-orm/migrations';
import { migrateWith } from './halfway.js';

class Notes extends Migration {
  override up() {
    return migrateWith((sql) => this.execute(sql));
  }
}

export const migrationsList = [Notes];

export const entities = [
  new EntitySchema({
    name: 'Note',
    tableName: 'notes',
    properties: { id: { type: 'number', primary: true } },
  }),
];

import { Injectable, Module } from '@nestjs/common';
import knex from 'knex';
import { ApplicationRunner, PostConstruct, PreDestroy } from 'nestjs-startup';
import { migrationSource } from '../migrations/knex.js';

@Injectable()
export class Database {
  readonly knex = knex({ client: 'pg', connection: process.env.DATABASE_URL });

  @PostConstruct({ timeout: '10s', retry: 10 })
  async connect() {
    await this.knex.raw('SELECT 1');
  }

  @ApplicationRunner({ order: -100 })
  async migrate() {
    await this.knex.migrate.latest({ migrationSource });
  }

  @PreDestroy()
  async disconnect() {
    await this.knex.destroy();
  }
}

@Module({ providers: [Database], exports: [Database] })
export class DatabaseModule {}

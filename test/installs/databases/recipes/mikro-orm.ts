import { Migrator } from '@mikro-orm/migrations';
import { MikroOrmModule } from '@mikro-orm/nestjs';
import { MikroORM, PostgreSqlDriver } from '@mikro-orm/postgresql';
import { Module } from '@nestjs/common';
import { ApplicationRunner, PostConstruct } from 'nestjs-startup';
import { entities, migrationsList } from '../migrations/mikro-orm.js';

@Module({
  imports: [
    MikroOrmModule.forRoot({
      driver: PostgreSqlDriver,
      clientUrl: process.env.DATABASE_URL,
      entities,
      extensions: [Migrator],
      migrations: { migrationsList, snapshot: false },
    }),
  ],
})
export class DatabaseModule {
  constructor(private readonly orm: MikroORM) {}

  @PostConstruct({ timeout: '10s', retry: 10 })
  async connect() {
    await this.orm.em.getConnection().execute('SELECT 1');
  }

  @ApplicationRunner({ order: -100 })
  async migrate() {
    await this.orm.migrator.up();
  }
}

import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ApplicationRunner } from 'nestjs-startup';
import { DataSource } from 'typeorm';
import { migrations } from '../migrations/typeorm.js';

const url = process.env.DATABASE_URL;

@Module({
  imports: [TypeOrmModule.forRoot({ type: 'postgres', url, migrations, retryDelay: 1000 })],
})
export class DatabaseModule {
  constructor(private readonly dataSource: DataSource) {}

  @ApplicationRunner({ order: -100 })
  async migrate() {
    await this.dataSource.runMigrations();
  }
}

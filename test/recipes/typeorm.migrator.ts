import { Injectable } from '@nestjs/common';
import { ApplicationRunner } from 'nestjs-startup';
import { DataSource } from 'typeorm';

/** Leave TypeORM's own `migrationsRun` off. With replicas, add `exclusive: 'migrations'`. */
@Injectable()
export class Migrator {
  constructor(private readonly dataSource: DataSource) {}

  @ApplicationRunner({ order: 0 })
  async migrate() {
    await this.dataSource.runMigrations();
  }
}

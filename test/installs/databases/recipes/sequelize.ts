import { Module } from '@nestjs/common';
import { SequelizeModule } from '@nestjs/sequelize';
import { ApplicationRunner, PostConstruct } from 'nestjs-startup';
import { Sequelize } from 'sequelize-typescript';
import { SequelizeStorage, Umzug } from 'umzug';
import { migrations } from '../migrations/sequelize.js';

@Module({ imports: [SequelizeModule.forRoot({ uri: process.env.DATABASE_URL, logging: false })] })
export class DatabaseModule {
  constructor(private readonly sequelize: Sequelize) {}

  @PostConstruct({ timeout: '10s', retry: 10 })
  async connect() {
    await this.sequelize.authenticate();
  }

  @ApplicationRunner({ order: -100 })
  async migrate() {
    const { sequelize } = this;
    const storage = new SequelizeStorage({ sequelize });
    await new Umzug({ migrations, storage, context: sequelize, logger: undefined }).up();
  }
}

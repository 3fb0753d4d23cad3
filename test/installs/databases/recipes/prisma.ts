import { Injectable, Module } from '@nestjs/common';
import { PrismaPg } from '@prisma/adapter-pg';
import { ApplicationRunner, PostConstruct, PreDestroy } from 'nestjs-startup';
import { PrismaClient } from '../generated/client.js';
import { backfill } from '../migrations/prisma.js';

@Injectable()
export class PrismaService extends PrismaClient {
  constructor() {
    super({ adapter: new PrismaPg({ connectionString: process.env.DATABASE_URL }) });
  }

  @PostConstruct({ timeout: '10s', retry: 10 })
  async connect() {
    await this.$queryRaw`SELECT 1`;
  }

  @ApplicationRunner({ order: -100 })
  async migrate() {
    await this.$transaction(backfill, { timeout: 60_000 });
  }

  @PreDestroy()
  async disconnect() {
    await this.$disconnect();
  }
}

@Module({ providers: [PrismaService], exports: [PrismaService] })
export class DatabaseModule {}

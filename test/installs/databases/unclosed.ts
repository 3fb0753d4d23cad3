// An app that never closes the client that LIBRARY names.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';
import { findLeaks } from 'nestjs-startup/testing';

const { LIBRARY, POSTGRES_URL: connectionString, REDIS_URL: url } = process.env;

const keyv = async () => (await import('@keyv/redis')).createKeyv(url);

const CLIENTS: Record<string, () => Promise<object>> = {
  redis: async () => (await import('redis')).createClient({ url }).connect(),
  async keyv() {
    const client = await keyv();
    await client.get('key');
    return client;
  },
  async 'cache-manager'() {
    const client = (await import('cache-manager')).createCache({ stores: [await keyv()] });
    await client.get('key');
    return client;
  },
  async kysely() {
    const { Kysely, PostgresDialect, sql } = await import('kysely');
    const { Pool } = await import('pg');
    const client = new Kysely({
      dialect: new PostgresDialect({ pool: new Pool({ connectionString }) }),
    });
    await sql`SELECT 1`.execute(client);
    return client;
  },
  async prisma() {
    const { PrismaClient } = await import('./generated/client.js');
    const { PrismaPg } = await import('@prisma/adapter-pg');
    const client = new PrismaClient({ adapter: new PrismaPg({ connectionString }) });
    await client.$queryRaw`SELECT 1`;
    return client;
  },
};

@Module({
  imports: [StartupModule.forRoot()],
  providers: [{ provide: 'CLIENT', useFactory: CLIENTS[LIBRARY!] }],
})
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule);
await app.close();
const leaks = (await findLeaks(app)).filter((it) => it.kind === 'connection');
console.log(`> found ${leaks.map((it) => `${it.provider} ${it.address}`).join()}.`);

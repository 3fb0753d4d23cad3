// One replica with a guarded runner. It obeys SIGUSR2 by ending its work as BEHAVIOUR says.
import { Module } from '@nestjs/common';
import { Redis } from 'ioredis';
import { provideRunner, StartupApplication, StartupModule, type TaskContext } from 'nestjs-startup';
import { PostgresCoordinator } from 'nestjs-startup/postgres';
import { RedisCoordinator } from 'nestjs-startup/redis';
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { say } from './say.js';

const { STORE_URL = '', GUARD = 'once', BEHAVIOUR = 'brief', JOURNAL = '' } = process.env;
const ignore = () => {};
const journal = (entry: string) => appendFileSync(JOURNAL, `${entry}\n`);

const coordinator = STORE_URL.startsWith('redis')
  ? new RedisCoordinator(new Redis(STORE_URL).on('error', ignore), { lease: '3s' })
  : new PostgresCoordinator(new pg.Pool({ connectionString: STORE_URL }).on('error', ignore));

async function work(_: unknown, { signal }: TaskContext) {
  signal.addEventListener('abort', () => say(`aborted ${signal.reason.name}`));
  const released = BEHAVIOUR === 'brief' ? setTimeout(150) : once(process, 'SIGUSR2', { signal });
  journal('begin');
  say('working');
  await released;
  if (BEHAVIOUR === 'throw') throw new Error('boom');
  journal('end');
}

@Module({
  imports: [StartupModule.forRoot({ coordinator })],
  providers: [provideRunner({ name: 'job', [GUARD]: 'the-key', useFactory: () => work })],
})
class AppModule {}

await StartupApplication.run(AppModule, { web: false });
journal('ready');

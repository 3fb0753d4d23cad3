// KIND says what a factory does: never settle, end once startup is cancelled, or connect TypeORM.
import { Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupApplication, StartupModule, StartupService } from 'nestjs-startup';
import { execSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { say } from './say.js';

const { MODE, KIND, DATABASE_URL, PORT } = process.env;
const resource = (name) => ({ onApplicationShutdown: (signal) => say(`${name} closed ${signal}`) });

async function connect(_pool, { signal }: StartupService) {
  if (KIND === 'typeorm') return null;
  await new Promise(setImmediate);
  setImmediate(say, 'connecting');
  if (KIND === 'never') await new Promise(() => {});
  const socket = setInterval(() => {}, 1000);
  await once(signal, 'abort');
  if (KIND === 'echoes') {
    execSync(`kill -INT ${process.pid}`, { shell: 'bash' }); // As npm passes a signal on.
    await setTimeout(50);
  }
  clearInterval(socket);
  say('cancelled');
  return resource('client');
}

@Injectable()
class Indexer {
  constructor(@Inject('CLIENT') readonly client) {}
}

const typeorm = DATABASE_URL && (await import('@nestjs/typeorm')).TypeOrmModule;
const database = { type: 'postgres', url: DATABASE_URL, retryAttempts: 1, retryDelay: 0 } as const;

@Module({
  imports: [
    StartupModule.forRoot({
      factoryTimeout: typeorm ? '3s' : '1m',
      probes: { port: 0, host: '127.0.0.1' },
    }),
    ...(typeorm ? [typeorm.forRoot(database)] : []),
  ],
  providers: [
    { provide: 'POOL', useFactory: async () => resource('pool') },
    { provide: 'CLIENT', inject: ['POOL', StartupService], useFactory: connect },
    Indexer,
  ],
})
class AppModule {}

if (MODE === 'launcher') await StartupApplication.run(AppModule, { port: 0, host: '127.0.0.1' });
else {
  const app = await NestFactory.create(AppModule);
  // It stays alive, so that a test can see what is still open.
  await app
    .listen(PORT ?? 0, '127.0.0.1')
    .catch(({ code }) => (say(code), setInterval(() => {}, 1000)));
}

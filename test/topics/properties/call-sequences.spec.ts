import { expect, test } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import fc from 'fast-check';
import { StartupModule } from 'nestjs-startup';

const numRuns = Number(process.env.FUZZ_RUNS ?? 60);
const seed = Number(process.env.FUZZ_SEED ?? 1);

const CALLS = [
  'init',
  'listen',
  'listen, and close in the callback',
  'close',
  'new app',
  'use the module',
];

/** What a test can observe of `calls`. Repeated shutdown hooks are a known difference, so not those. */
async function outcomeOf(calls: string[], imports: any[]) {
  const log: string[] = [];
  @Controller()
  class Api {
    isOpen = false;
    @Get() get() {
      return 'served';
    }
    onModuleInit() {
      this.isOpen = true;
      log.push('onModuleInit');
    }
    onApplicationBootstrap() {
      log.push('onApplicationBootstrap');
    }
    onModuleDestroy() {
      this.isOpen = false;
    }
  }
  const module = await Test.createTestingModule({ imports, controllers: [Api] }).compile();
  const apps: any[] = [module, module.createNestApplication({ logger: false })];
  let app = apps[1];
  for (const call of calls) {
    const server = app.getHttpServer?.();
    if (call === 'new app') apps.push((app = module.createNestApplication({ logger: false })));
    else if (call === 'use the module') app = module;
    else if (!call.startsWith('listen')) await app[call]();
    else if (!server) continue;
    else if (call === 'listen' || server.listening) {
      await app.listen(0, '127.0.0.1').catch((error) => log.push(error.code));
      const url = `http://127.0.0.1:${server.address().port}`;
      log.push(await (await fetch(url, { headers: { connection: 'close' } })).text());
    } else {
      let closing: Promise<void> | undefined;
      await app.listen(0, '127.0.0.1', () => void (closing = app.close()));
      await closing;
    }
    log.push(`after ${call}, listening: ${server?.listening}`);
    if (server?.listening) log.push(`open: ${module.get(Api).isOpen}`);
  }
  for (const each of apps) await each.close();
  return {
    log,
    isOpen: module.get(Api).isOpen,
    listening: apps.map((it) => it.getHttpServer?.().listening),
  };
}

test('any sequence of init, listen and close does what it does on bare Nest', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.constantFrom(...CALLS), { minLength: 2, maxLength: 8 }),
      async (calls) => {
        expect(await outcomeOf(calls, [StartupModule.forRoot()])).toEqual(
          await outcomeOf(calls, []),
        );
      },
    ),
    { numRuns, seed },
  );
}, 600_000);

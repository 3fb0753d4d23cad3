import { describe, expect, jest, test } from '@jest/globals';
import { Controller, Get, Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ApplicationRunner, PreDestroy, StartupModule } from 'nestjs-startup';
import { moduleOf } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { gate, never } from '../../support/gates.js';
import { rawClient } from '../../support/network.js';

const SCENARIOS = {
  'a clean run': {},
  'a run with retries, failures and a cut': { hasTrouble: true },
  'a stop that times out': { hangs: true },
  'a failed start': { hasTrouble: true, fails: true },
  'a run with bufferLogs': { hasTrouble: true, bufferLogs: true },
};

/** Starts and stops an app. `write` is called with the number of each line of the package's. */
async function outcomeOf(scenario, write: (line: number) => unknown) {
  const [events, lines, request] = [[] as string[], [] as string[], gate()];
  @Controller()
  class Api {
    @Get() get() {
      return request.pass();
    }
    @ApplicationRunner({ optional: true, retry: { retries: 1, delay: 0 } }) warm() {
      events.push('warm');
      if (scenario.hasTrouble) throw new Error('The cache is cold.');
    }
    @ApplicationRunner() migrate() {
      events.push('migrate');
      if (scenario.fails) throw new Error('No such table.');
    }
    @PreDestroy() close() {
      events.push('close');
      if (scenario.hasTrouble) throw new Error('The pool has ended.');
    }
    onApplicationShutdown() {
      events.push('last hook');
      return scenario.hangs && never();
    }
  }
  const method =
    (level: string) =>
    (text: string, ...rest: unknown[]) =>
      rest.at(-1) === 'Startup' && write(lines.push(`${level}: ${text}`) - 1);
  const logger = { log: method('log'), warn: method('warn'), error: method('error') };
  const shutdown = scenario.hangs ? { timeout: 400 } : { drainTimeout: 150 };
  const root = moduleOf({
    imports: [StartupModule.forRoot({ args: [], shutdown })],
    controllers: [Api],
  });
  const { bufferLogs } = scenario;
  const app = await NestFactory.create(root, { logger, bufferLogs, abortOnError: false });
  try {
    await app.listen(0, '127.0.0.1');
    events.push('listening');
    if (scenario.hasTrouble) {
      (await rawClient(app.getHttpServer().address().port)).get('/');
      await request.reached;
    }
  } catch (error: any) {
    events.push(error.code);
  }
  await (app as any).close('SIGTERM');
  return { events, lines };
}

const FAULTS = {
  throws() {
    throw new Error('The log file is closed.');
  },
  rejects: () => Promise.reject(new Error('The log file is closed.')),
};

describe.each(Object.entries(SCENARIOS))('%s', (_, scenario) => {
  test.each(Object.entries(FAULTS))(
    'ends the same, whichever line the logger %s at',
    async (_, fail) => {
      onCleanup(() => Logger.overrideLogger(false));
      const stderr = jest.spyOn(process.stderr, 'write').mockImplementation(() => true);
      const { events, lines } = await outcomeOf(scenario, () => {});
      expect([events.includes('last hook'), lines.length > 1]).toEqual([true, true]);
      for (const broken of lines.keys()) {
        stderr.mockClear();
        const outcome = await outcomeOf(scenario, (line) => line === broken && fail());
        expect([outcome.events, outcome.lines.length]).toEqual([events, lines.length]);
        const [, level, text] = /^(\w+): (.*)/s.exec(outcome.lines[broken])!;
        expect(stderr.mock.calls).toEqual(level === 'log' ? [] : [[`${text}\n`]]);
      }
      expect((await outcomeOf(scenario, fail)).events).toEqual(events);
    },
  );
});

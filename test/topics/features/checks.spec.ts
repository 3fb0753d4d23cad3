import { expect, test } from '@jest/globals';
import { ApplicationRunner, PreDestroy, StartupCheck } from 'nestjs-startup';
import { failure, start } from '../../support/app.js';
import { never, settle } from '../../support/gates.js';

test('all checks run, and one error lists every failure', async () => {
  const log: string[] = [];
  class Checks {
    @StartupCheck() disk() {
      throw new Error('the disk is full');
    }
    @StartupCheck({ timeout: 1 }) dns() {
      return never();
    }
    @StartupCheck({ name: 'licence', retry: { retries: 1, delay: 0 } }) async expired() {
      throw 'expired';
    }
    @StartupCheck() async passing({ signal }) {
      await settle();
      log.push(`passed, aborted: ${signal.aborted}`);
    }
    @ApplicationRunner() run() {
      log.push('never');
    }
    @PreDestroy() down() {
      log.push('undone');
    }
  }
  const error = await failure([Checks], { concurrency: 1 });
  expect(error.code).toBe('CHECKS_FAILED');
  expect(error.message.split('\n').slice(0, 4)).toEqual([
    'Startup was refused by 3 checks:',
    '- Checks.disk: the disk is full',
    '- Checks.dns (timed out after 1 ms)',
    '- licence (2 attempts): expired',
  ]);
  expect(error.cause.errors).toHaveLength(3);
  expect(log).toEqual(['passed, aborted: false', 'undone']);
});

test('a check can wait with retries, and an optional one only warns', async () => {
  class Checks {
    @StartupCheck({ retry: { retries: 5, delay: 0 } }) database({ attempt }) {
      if (attempt < 3) throw new Error('not yet');
    }
    @StartupCheck({ optional: true }) cache() {
      throw new Error('cold');
    }
  }
  const { startup, logs } = await start([Checks]);
  expect(startup.report().tasks).toMatchObject([
    { status: 'ok', attempts: 3 },
    { status: 'failed' },
  ]);
  expect(logs).toContain('warn: Checks.cache is optional, and failed: cold');
});

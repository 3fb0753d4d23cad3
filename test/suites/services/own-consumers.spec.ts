import { expect, jest, test } from '@jest/globals';
import { Queue } from 'bullmq';
import { ApplicationRunner } from 'nestjs-startup';
import { BullMqConsumer } from '../../fixtures/recipes/bullmq.consumer.js';
import { GraphileConsumer } from '../../fixtures/recipes/graphile.consumer.js';
import { PgBossConsumer } from '../../fixtures/recipes/pg-boss.consumer.js';
import { beginDrain, problemsIn, start } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { gate, until } from '../../support/gates.js';
import { pool, REDIS_URL } from './stores.js';

const count = async (sql: string) => (await pool().query(`SELECT FROM ${sql}`)).rowCount;

function bullQueue() {
  const queue = new Queue('mail', { connection: { url: REDIS_URL } });
  onCleanup(() => queue.close());
  return queue;
}

/** The consumer makes its schema only after the app is ready. */
function addGraphileJob() {
  const db = pool();
  return until(() => db.query("SELECT graphile_worker.add_job('mail')").catch(() => false));
}

test.each<[string, any, (consumer) => Promise<unknown>, () => Promise<unknown>]>([
  ['BullMQ', BullMqConsumer, () => bullQueue().add('a', {}), () => bullQueue().getActiveCount()],
  [
    'pg-boss',
    PgBossConsumer,
    (it) => it.boss.send('mail', {}),
    () => count("pgboss.job WHERE state <> 'completed'"),
  ],
  ['graphile-worker', GraphileConsumer, addGraphileJob, () => count('graphile_worker.jobs')],
])(
  'the recipe for %s starts after the runners, and completes its job',
  async (_, Consumer, add, left) => {
    const [log, slow] = [[] as string[], gate()];
    class Database {
      @ApplicationRunner() migrate() {
        log.push(`migrated after ${starts.mock.calls.length} starts`);
      }
      onModuleDestroy() {
        log.push('closed');
      }
    }
    await pool().query('DROP SCHEMA IF EXISTS graphile_worker, pgboss CASCADE');
    const starts = jest.spyOn(Consumer.prototype, 'run' in Consumer.prototype ? 'run' : 'start');
    jest
      .spyOn(Consumer.prototype, 'send')
      .mockImplementation(() => slow.pass().then(() => void log.push('sent')));
    const { app, logs } = await start([Consumer, Database]);
    await Promise.all([add(app.get(Consumer)), slow.reached]);
    const closing = await beginDrain(app);
    expect(await left()).toBe(1);
    slow.open();
    await closing.done;
    expect([log, await left(), problemsIn(logs)]).toEqual([
      ['migrated after 0 starts', 'sent', 'closed'],
      0,
      [],
    ]);
  },
);

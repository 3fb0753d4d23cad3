import { expect, jest, test } from '@jest/globals';
import { Cron, Interval, ScheduleModule, SchedulerRegistry, Timeout } from '@nestjs/schedule';
import { CronJob } from 'cron';
import { ApplicationRunner, PreDestroy } from 'nestjs-startup';
import { beginDrain, create, problemsIn, start } from '../../support/app.js';
import { fakeClock, gate, watch } from '../../support/gates.js';

async function migrating(options = {}) {
  const [log, migration, job] = [[] as string[], gate(), gate()];
  const work = async (name: string) => {
    log.push(name);
    await job.pass();
    log.push('ended');
  };
  class Jobs {
    @ApplicationRunner() migrate() {
      return migration.pass();
    }
    @Cron('* * * * * *') cron() {
      return work('cron');
    }
    @Interval(1000) interval() {
      return work('interval');
    }
    @Timeout(1000) timeout() {
      return work('timeout');
    }
    @Cron('* * * * * *', { disabled: true }) disabled() {
      return work('disabled');
    }
    @PreDestroy() destroy() {
      log.push('destroyed');
    }
  }
  const { app, logs } = await create(
    { imports: [ScheduleModule.forRoot()], providers: [Jobs] },
    options,
  );
  const tick = fakeClock();
  const starting = app.init();
  await migration.reached;
  await tick(2000);
  const early = [...log];
  migration.open();
  await starting;
  return { app, log, logs, early, job, tick };
}

const SLOW_RUNNER = expect.stringContaining('Jobs.migrate is still running after 2 s');

test('with holdIntake, jobs that fell due run once at ready; at shutdown they finish, and no more begin', async () => {
  const { app, log, logs, early, job, tick } = await migrating({ holdIntake: true });
  expect([early, log.toSorted(), problemsIn(logs)]).toEqual([
    [],
    ['cron', 'interval', 'timeout'],
    [SLOW_RUNNER],
  ]);
  const closing = watch(app.close());
  await tick(3000);
  job.open();
  await closing.done;
  expect(log.slice(3)).toEqual(['ended', 'ended', 'ended', 'destroyed']);
});

test('without it they run early, with one warning; one that hangs is cut and named', async () => {
  const { app, logs, early, tick } = await migrating({ shutdown: { drainTimeout: 500 } });
  expect(early).toHaveLength(5);
  const closing = watch(app.close());
  await tick(500);
  await closing.done;
  expect(problemsIn(logs)).toEqual([
    expect.stringMatching(/^warn: Work came from the scheduler .*holdIntake/),
    SLOW_RUNNER,
    expect.stringMatching(/^error: Scheduler drain failed .*5 jobs running.*Jobs.interval/),
  ]);
});

test('a scheduler whose internals are not known gets one warning', async () => {
  const { logs } = await start([SchedulerRegistry]);
  expect(problemsIn(logs)).toEqual([expect.stringContaining('This version of @nestjs/schedule')]);
});

test.each([
  { provide: 'ALIAS', useExisting: SchedulerRegistry },
  { provide: 'ALIAS', inject: [SchedulerRegistry], useFactory: (it) => it },
])('a second token for the registry leaves the drain on: %#', async (alias) => {
  const job = gate();
  class Jobs {
    @Timeout(0) run() {
      return job.pass();
    }
  }
  const { app, logs } = await start(
    { imports: [ScheduleModule.forRoot()], providers: [Jobs, alias] },
    { holdIntake: true },
  );
  await job.reached;
  const closing = await beginDrain(app);
  expect(closing.settled).toBe(false);
  job.open();
  await closing.done;
  expect(problemsIn(logs)).toEqual([]);
});

test.each([false, true])(
  "a job's onComplete runs once (waitForCompletion: %s)",
  async (waitForCompletion) => {
    const { app } = await start({ imports: [ScheduleModule.forRoot()] });
    const [onTick, onComplete, tick] = [jest.fn(), jest.fn(), fakeClock()];
    const job = CronJob.from({
      cronTime: '* * * * * *',
      onTick,
      onComplete,
      waitForCompletion,
      start: true,
    });
    app.get(SchedulerRegistry).addCronJob('own', job as any);
    await app.close();
    await tick(2000);
    expect([onTick.mock.calls.length, onComplete.mock.calls.length]).toEqual([0, 1]);
  },
);

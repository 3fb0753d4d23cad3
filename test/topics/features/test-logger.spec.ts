import { expect, jest, test } from '@jest/globals';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import { Test } from '@nestjs/testing';
import { ApplicationRunner, StartupModule } from 'nestjs-startup';
import { overrideStartup } from 'nestjs-startup/testing';
import request from 'supertest';
import { builderOf, create, problemsIn, providerOf, recordingLogger } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { fakeClock, gate, until } from '../../support/gates.js';

function printed() {
  const lines: string[] = [];
  for (const stream of [process.stdout, process.stderr])
    jest.spyOn(stream, 'write').mockImplementation((text) => Boolean(lines.push(String(text))));
  return lines;
}

async function hangFor2s(nestOptions = {}) {
  const migration = gate();
  const Migrator = providerOf(
    'Migrator',
    [],
    { run: migration.pass },
    { run: ApplicationRunner() },
  );
  const app = (await builderOf([Migrator]).compile()).createNestApplication(nestOptions);
  onCleanup(() => app.close());
  const [lines, tick] = [printed(), fakeClock()];
  const starting = app.init();
  await migration.reached;
  await tick(2000);
  migration.open();
  await starting;
  return lines;
}

test("a runner that hangs is named after 2 s, past Nest's testing logger", async () => {
  expect(await hangFor2s()).toEqual([
    expect.stringMatching(/WARN.*Migrator.run is still running after 2 s/),
  ]);
});

test('a logger that the test has set, or switched off, is respected', async () => {
  const { logger, logs } = recordingLogger();
  expect([await hangFor2s({ logger }), problemsIn(logs).length]).toEqual([[], 1]);
  expect(await hangFor2s({ logger: false })).toEqual([]);
});

test('a healthy test prints nothing', async () => {
  const lines = printed();
  const builder = () =>
    builderOf({ imports: [ScheduleModule.forRoot()] }, { probes: true, holdIntake: true });
  const app = await (
    await overrideStartup(builder(), { runners: false }).compile()
  )
    .createNestApplication()
    .init();
  await request(app.getHttpServer()).get('/readyz').expect(200);
  await app.close();
  await (await (await builder().compile()).init()).close();
  expect(lines).toEqual([]);
});

test('overrideStartup() without the module gets one warning', async () => {
  const lines = printed();
  await overrideStartup(
    Test.createTestingModule({ imports: [StartupModule.forRoot()] }),
    {},
  ).compile();
  await overrideStartup(overrideStartup(Test.createTestingModule({}), {}), {}).compile();
  expect(lines).toEqual([expect.stringMatching(/overrideStartup\(\) has no effect.*forRoot\(\)/)]);
});

test("what readyOn: 'listen' holds after init() alone is named, and stays held", async () => {
  const flush = jest.fn();
  const Jobs = providerOf(
    'Jobs',
    [],
    {
      flush: function tick() {
        flush();
      },
    },
    { flush: Interval(10) },
  );
  const { app, logs } = await create(
    { imports: [ScheduleModule.forRoot()], providers: [Jobs] },
    { readyOn: 'listen', holdIntake: true },
  );
  await app.init();
  await until(() => problemsIn(logs).length > 0);
  expect([problemsIn(logs), flush.mock.calls]).toEqual([
    [expect.stringMatching(/until listen\(\) is called: Jobs.tick/)],
    [],
  ]);
  await app.listen(0, '127.0.0.1');
  expect(flush).toHaveBeenCalled();
});

// Last, because Nest keeps the levels for the rest of the process.
test('levels that the test has set are respected', async () => {
  expect(await hangFor2s({ logger: ['error'] })).toEqual([]);
});

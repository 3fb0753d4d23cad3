import { expect, test } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { Transport } from '@nestjs/microservices';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import { SmartLifecycle, StartupModule } from 'nestjs-startup';
import { overrideStartup } from 'nestjs-startup/testing';
import { appOf, builderOf, create, failure, moduleOf, problemsIn } from '../../support/app.js';
import { onCleanup, setVariable } from '../../support/cleanup.js';
import { fakeClock } from '../../support/gates.js';
import { freePort, isListening, takenPort } from '../../support/network.js';

function worker() {
  const log: string[] = [];
  @SmartLifecycle({ intake: true })
  class Consumer {
    start() {
      log.push('started');
    }
    stop() {}
    @Interval(1000) tick() {
      log.push('ticked');
    }
  }
  return { log, contents: { imports: [ScheduleModule.forRoot()], providers: [Consumer] } };
}

const tcp = (port: number) =>
  ({ transport: Transport.TCP, options: { host: '127.0.0.1', port } }) as const;

test('nothing takes work, the probes get no port, and there is no delay', async () => {
  const [{ log, contents }, port] = [worker(), await freePort()];
  const { app, startup, logs } = await create(contents, {
    intake: false,
    probes: { port: (await takenPort()).port, host: '127.0.0.1' },
    shutdown: { delay: '10m' },
  });
  const tick = fakeClock();
  app.connectMicroservice(tcp(port));
  await app.startAllMicroservices();
  await app.init();
  await startup.start();
  await tick(10_000);
  expect([log, await isListening(port), problemsIn(logs)]).toEqual([[], false, []]);
  await app.close();
});

test('a standalone microservice does not listen either', async () => {
  const port = await freePort();
  const root = moduleOf({ imports: [StartupModule.forRoot({ intake: false })] });
  const app = await NestFactory.createMicroservice(root, { ...tcp(port), logger: false });
  onCleanup(() => app.close());
  await app.listen();
  expect(await isListening(port)).toBe(false);
});

test.each([
  [true, 'false', undefined, []],
  [false, ' TRUE ', undefined, ['started']],
  [false, 'false', true, ['started']],
  [true, 'true', false, []],
  [true, '0', undefined, []],
  [true, 'No', undefined, []],
  [false, 'on', undefined, ['started']],
  [false, '', undefined, []],
])('option %s, property %j, override %s', async (option, property, override, expected) => {
  const { log, contents } = worker();
  setVariable('STARTUP_INTAKE', property);
  const builder = overrideStartup(builderOf(contents, { intake: option }), { intake: override });
  await (await appOf(builder)).app.init();
  expect(log).toEqual(expected);
});

test('a property that is not a boolean is refused', async () => {
  const { message } = await failure([], { args: ['--startup.intake=maybe'] });
  expect(message).toMatch(/"startup.intake".*\n.*true or false/);
});

test('the error for a taken probe port names the option', async () => {
  const probes = { port: (await takenPort()).port, host: '127.0.0.1' };
  expect((await failure([], { probes })).message).toContain('"intake: false"');
});

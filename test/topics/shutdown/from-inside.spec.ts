// `StartupService.shutdown()` within one process. `suites/process/services.process-spec.ts` has the exit codes.
import { expect, jest, test } from '@jest/globals';
import { ApplicationReadyEvent, ApplicationRunner, EventListener } from 'nestjs-startup';
import { create, listen, providerOf } from '../../support/app.js';
import { gate, rejection, settle } from '../../support/gates.js';
import { isListening } from '../../support/network.js';

function lastHook() {
  const [closing, signals] = [gate(), [] as unknown[]];
  const onApplicationShutdown = (signal) => (signals.push(signal), closing.open());
  return {
    signals,
    closed: closing.pass(),
    Last: providerOf('Last', [], { onApplicationShutdown }),
  };
}

test('it returns at once, and the app stops as at SIGTERM, but sets no exit code in a test', async () => {
  const { signals, closed, Last } = lastHook();
  const { app, startup, port, logs } = await listen([Last]);
  const exit = jest.spyOn(process, 'exit').mockReturnValue(undefined as never);
  app.enableShutdownHooks();
  expect(startup.shutdown(3)).toBeUndefined();
  await closed;
  await app.close();
  expect([signals, await isListening(port), process.exitCode]).toEqual([
    ['SIGTERM'],
    false,
    undefined,
  ]);
  expect(exit).not.toHaveBeenCalled();
  expect(logs).toContain('log: Received a call of StartupService.shutdown(3). Shutting down.');
});

test('from a runner it cancels startup, so no later runner begins', async () => {
  let hasRun = false;
  const methods = { check: () => startup.shutdown(), migrate: () => (hasRun = true) };
  const decorators = {
    check: ApplicationRunner({ order: 1 }),
    migrate: ApplicationRunner({ order: 2 }),
  };
  const { app, startup } = await create([providerOf('Setup', [], methods, decorators)]);
  expect([(await rejection(app.listen(0, '127.0.0.1'))).code, hasRun]).toEqual([
    'STARTUP_CANCELLED',
    false,
  ]);
});

test('from a ready listener it lets listen() resolve first', async () => {
  const { signals, closed, Last } = lastHook();
  const hear = () => (startup.shutdown(), settle());
  const Ready = providerOf('Ready', [], { hear }, { hear: EventListener(ApplicationReadyEvent) });
  const { app, startup } = await create([Ready, Last]);
  await app.listen(0, '127.0.0.1');
  expect([signals, startup.signal.aborted]).toEqual([[], false]);
  await closed;
});

test.each([256, -1, 1.5, '2'])('the exit code %j is refused, and the app goes on', async (code) => {
  const { startup } = await listen([]);
  expect(() => startup.shutdown(code as number)).toThrow('a whole number from 0 to 255');
  await settle();
  expect(startup.signal.aborted).toBe(false);
});

import { expect, test } from '@jest/globals';
import {
  ApplicationReadyEvent,
  AvailabilityChangeEvent,
  EventListener,
  ReadinessState,
} from 'nestjs-startup';
import { create, providerOf } from '../../support/app.js';
import { isListening } from '../../support/network.js';
import { fakeClock, gate, watch } from '../../support/gates.js';

/** Closes an app while its startup waits for a listener. */
async function closeDuring(listener: MethodDecorator) {
  const hearing = gate();
  const Slow = providerOf('Slow', [], { hear: hearing.pass }, { hear: listener });
  const { app, startup } = await create([Slow], { shutdown: { delay: '3s' } });
  watch(app.listen(0, '127.0.0.1'));
  await hearing.reached;
  const { port } = app.getHttpServer().address();
  const tick = fakeClock();
  const closing = watch(app.close());
  hearing.open();
  return { startup, port, tick, closing };
}

test('an app that has said it is ready serves through the delay, though it is still starting', async () => {
  const condition = ({ state }) => state === ReadinessState.ACCEPTING_TRAFFIC;
  const { startup, port, tick, closing } = await closeDuring(
    EventListener(AvailabilityChangeEvent, { condition }) as MethodDecorator,
  );
  await tick(2999);
  expect([await isListening(port), startup.signal.aborted]).toEqual([true, false]);
  await tick(1);
  await closing.done;
  expect(await isListening(port)).toBe(false);
});

test('one that has never said so has no delay', async () => {
  const { startup, closing } = await closeDuring(
    EventListener(ApplicationReadyEvent) as MethodDecorator,
  );
  expect(startup.signal.aborted).toBe(true);
  await closing.done;
});

import { expect, test } from '@jest/globals';
import { Module } from '@nestjs/common';
import { create, problemsIn } from '../../support/app.js';
import { fakeClock, gate, rejection, watch } from '../../support/gates.js';

/** An app that has begun to start, and is held in a module's `configure()`. */
async function held(options = {}) {
  const secrets = gate();
  @Module({})
  class Sessions {
    async configure() {
      await secrets.pass();
    }
  }
  const { app, logs, startup } = await create({ imports: [Sessions] }, options);
  const advance = fakeClock();
  const starting = watch(app.init());
  await secrets.reached;
  return { app, logs, startup, secrets, advance, starting };
}

test.each([false, true])(
  "a module's configure() is named only while it hangs (awaitCalls: %s)",
  async (awaitCalls) => {
    const { logs, startup, secrets, advance, starting } = await held({ shutdown: { awaitCalls } });
    await advance(2000);
    secrets.open();
    await starting.done;
    await advance(10_000);
    expect([starting.error, startup.report().tasks, problemsIn(logs)]).toEqual([
      undefined,
      [],
      ['warn: Sessions.configure is still running after 2 s. Waiting for it: startup.'],
    ]);
  },
);

test('a startup that times out there names it', async () => {
  const { advance, starting } = await held({ timeout: 1000 });
  await advance(1000);
  await starting.done;
  expect([starting.error.code, starting.error.task]).toEqual([
    'STARTUP_TIMEOUT',
    'Sessions.configure',
  ]);
});

test('close() does not wait for it, and logs nothing', async () => {
  const { app, logs, starting } = await held();
  await Promise.all([app.close(), starting.done]);
  expect([starting.error.code, problemsIn(logs)]).toEqual(['STARTUP_CANCELLED', []]);
});

test('its error is rethrown unchanged, as in bare Nest', async () => {
  const cause = new Error('no secret');
  @Module({})
  class Sessions {
    async configure() {
      throw cause;
    }
  }
  const { app, logs } = await create({ imports: [Sessions] });
  expect(await rejection(app.init())).toBe(cause);
  expect(problemsIn(logs)).toEqual([]);
});

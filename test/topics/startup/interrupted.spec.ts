import { expect, jest, test } from '@jest/globals';
import { ApplicationRunner, PostConstruct } from 'nestjs-startup';
import { Server } from 'node:http';
import { create, moduleOf, problemsIn, providerOf } from '../../support/app.js';
import { fakeClock, gate, watch } from '../../support/gates.js';
import { adapters } from '../../support/network.js';

/** Closes the app while a callback that injects `orm` is running. Says whether that got 19 s. */
async function isWaitedFor(decorator, { signal, closes }: { signal?: string; closes?: boolean }) {
  const work = gate();
  const Orm = moduleOf({ providers: [{ provide: 'orm', useValue: {} }], exports: ['orm'] });
  if (closes) Orm.prototype.onApplicationShutdown = () => {};
  const Migrator = providerOf('Migrator', ['orm'], { run: work.pass }, { run: decorator });
  const { app } = await create({ imports: [Orm], providers: [Migrator] });
  const tick = fakeClock();
  const starting = watch(app.init());
  await work.reached;
  const closing = watch((app as any).close(signal));
  await tick(19_000);
  const waited = !closing.settled;
  work.open();
  await Promise.all([closing.done, starting.done]);
  return waited;
}

test.each([
  ['a runner, after a signal', ApplicationRunner(), { signal: 'SIGTERM' }, true],
  ['a runner, after a plain close()', ApplicationRunner(), {}, false],
  ['an initialiser, after a signal', PostConstruct(), { signal: 'SIGTERM' }, false],
  ['work whose connection a module class closes', PostConstruct(), { closes: true }, true],
])('whether shutdown gives all of drainTimeout to %s', async (_, decorator, options, expected) => {
  expect(await isWaitedFor(decorator, options)).toBe(expected);
});

test.each(adapters)(
  '%s: an app is ready when a host opens its server and never calls back',
  async (_, adapter) => {
    const { app, startup, logs } = await create([], {}, adapter());
    jest.spyOn(Server.prototype, 'listen').mockImplementationOnce(function (this: Server) {
      setImmediate(() => this.listen(0, '127.0.0.1'));
      return this;
    });
    const callback = jest.fn();
    await app.listen(0, '127.0.0.1', callback);
    await startup.whenReady();
    expect((await fetch(await app.getUrl())).status).toBe(404);
    expect([callback.mock.calls.length, problemsIn(logs)]).toEqual([1, []]);
  },
);

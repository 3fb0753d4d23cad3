import { expect, jest, test } from '@jest/globals';
import { Redis } from 'ioredis';
import { findLeaks } from 'nestjs-startup/testing';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { appOf, builderOf, create, problemsIn, start } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { rejection, until } from '../../support/gates.js';
import { freePort, takenPort } from '../../support/network.js';

async function connected() {
  const { port } = await takenPort();
  const socket = connect(port, '127.0.0.1');
  onCleanup(() => socket.destroy());
  await once(socket, 'connect');
  return { socket, address: `127.0.0.1:${port}` };
}

function interval(callback = () => {}) {
  const timer = setInterval(callback, 60_000);
  onCleanup(() => clearInterval(timer));
  return timer;
}

test('a leak is named by provider, path, kind and address, as data and in one warning', async () => {
  const [one, two] = [await connected(), await connected()];
  class CacheService {
    client = { secretKey: new Map([['hunter2', one.socket]]) };
    ticker = interval();
    get broken(): never {
      throw new Error('A getter was called.');
    }
    trapped = new Proxy({}, { ownKeys: () => this.broken });
  }
  const { app, logs } = await start([
    CacheService,
    { provide: 'POOL', useFactory: () => [two.socket] },
  ]);
  await app.close();
  expect(await findLeaks(app)).toEqual([
    { provider: 'CacheService', path: 'ticker', kind: 'timer' },
    { provider: 'POOL', path: '[…]', kind: 'connection', address: two.address },
    { provider: 'CacheService', path: 'client[…][…]', kind: 'connection', address: one.address },
  ]);
  await until(() => problemsIn(logs).length > 0);
  expect(problemsIn(logs)).toEqual([
    `warn: The app has closed, but these keep the process alive:
  CacheService.ticker: a timer
  POOL: a connection to ${two.address}
  CacheService.client: a connection to ${one.address}
Try: close them in @PreDestroy, or with withLifecycle({ ... }, { destroyMethod }).`,
  ]);
});

test("what is unreferenced, closing, the test's or another open app's is not reported", async () => {
  const [shared, given, closing] = [await connected(), await connected(), await connected()];
  class Quiet {
    ticker = interval().unref();
    server = createServer();
    output = process.stdout;
    closing = closing.socket;
    onModuleDestroy() {
      setTimeout(() => this.closing.destroy(), 50);
    }
  }
  const sharing = { provide: 'SHARED', useFactory: () => ({ socket: shared.socket }) };
  await start([sharing]);
  const builder = builderOf([Quiet, sharing, { provide: 'DB', useFactory: () => ({}) }]);
  const { app } = await appOf(builder.overrideProvider('DB').useValue({ socket: given.socket }));
  interval();
  await app.init();
  interval();
  await app.close();
  expect(await findLeaks(app)).toEqual([]);
});

test('a timer that nobody kept is found by its callback', async () => {
  const cancel = jest.fn((timer: NodeJS.Timeout) => onCleanup(() => clearInterval(timer)));
  class Poller {
    constructor() {}
    poll() {
      cancel(setInterval(() => {}, 60_000));
    }
  }
  const { app } = await start([Poller]);
  app.get(Poller).poll();
  await app.close();
  expect(await findLeaks(app)).toEqual([
    {
      provider: 'Poller',
      kind: 'timer',
      address: expect.stringMatching(/find-leaks\.process-spec\.ts:82$/),
    },
  ]);
});

test('#private fields are followed, inherited ones too, and no private getter is called', async () => {
  const { socket, address } = await connected();
  const getter = jest.fn();
  class Client {
    #link = { socket };
    get #spy() {
      return getter();
    }
    use = () => [this.#link, this.#spy];
  }
  class Cache extends Client {}
  const { app } = await start([Cache]);
  await app.close();
  expect(await findLeaks(app)).toEqual([
    { provider: 'Cache', path: '#link[…]', kind: 'connection', address },
  ]);
  expect(getter).not.toHaveBeenCalled();
});

test('the search stops early in a large cache, says so, and still finds the rest', async () => {
  class Cache {
    entries = new Map(Array.from({ length: 5000 }, (_, key) => [key, {}]));
    sweeper = { timer: interval() };
  }
  const { app, logs } = await start([Cache]);
  await app.close();
  expect(await findLeaks(app)).toMatchObject([{ provider: 'Cache', kind: 'timer' }]);
  expect(logs.join()).toContain('stopped early');
});

test('it refuses an open app, and says why on a runtime that cannot list handles', async () => {
  const { app } = await create([]);
  expect((await rejection(findLeaks(app))).message).toContain('has not closed');
  await app.close();
  const runtime = process as any;
  const { _getActiveHandles } = runtime;
  onCleanup(() => (runtime._getActiveHandles = _getActiveHandles));
  runtime._getActiveHandles = undefined;
  expect((await rejection(findLeaks(app))).message).toContain('This runtime cannot');
});

test('a timer that sets itself again is found, kept or not, and so is a client that reconnects', async () => {
  let isOn = true;
  const port = await freePort();
  class Poller {
    timer: unknown;
    onModuleInit() {
      if (isOn) this.timer = setTimeout(() => this.onModuleInit(), 50);
    }
  }
  class Sweeper {
    onModuleInit() {
      if (isOn) setTimeout(() => this.onModuleInit(), 50);
    }
  }
  class Cache {
    client = new Redis({ host: '127.0.0.1', port }).on('error', () => {});
  }
  const { app } = await start([Poller, Sweeper, Cache]);
  onCleanup(() => ((isOn = false), app.get(Cache).client.disconnect()));
  await app.close();
  const providers = (await findLeaks(app)).map(({ provider }) => provider!);
  expect(providers.sort()).toEqual(['Cache', 'Poller', 'Sweeper']);
});

test('a chain of timers that ends by itself is no leak', async () => {
  class Flusher {
    triesLeft = 12;
    onModuleDestroy() {
      if (this.triesLeft-- > 0) setTimeout(() => this.onModuleDestroy(), 25);
    }
  }
  const { app } = await start([Flusher]);
  await app.close();
  expect(await findLeaks(app)).toEqual([]);
});

test('the warning for an app that was closed without init() names init()', async () => {
  class Metrics {
    reporter = interval();
  }
  const { app, logs } = await create([Metrics]);
  await app.close();
  await until(() => logs.some((it) => it.includes('Metrics.reporter')));
  expect(logs.at(-1)).toContain('await app.init() before close()');
});

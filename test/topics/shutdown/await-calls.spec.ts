import { describe, expect, jest, test } from '@jest/globals';
import { Controller, Get, Injectable, Scope, SetMetadata, UseInterceptors } from '@nestjs/common';
import { LazyModuleLoader, NestFactory, Reflector } from '@nestjs/core';
import { WsAdapter } from '@nestjs/platform-ws';
import { WebSocketGateway } from '@nestjs/websockets';
import { ApplicationRunner, SmartLifecycle, StartupModule } from 'nestjs-startup';
import { EventEmitter, once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { tap } from 'rxjs';
import { WebSocket } from 'ws';
import {
  beginDrain,
  create,
  failure,
  listen,
  moduleOf,
  nestVersion,
  problemsIn,
  start,
} from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { aborted, gate, never, settle, until, watch } from '../../support/gates.js';

const ON = { shutdown: { awaitCalls: true } };

function mailing() {
  const [log, slow] = [[] as string[], gate()];
  class Base extends EventEmitter {
    async inherited() {
      await slow.pass();
      log.push('sent');
    }
  }
  const replacing = (_, __, descriptor) => {
    const { value } = descriptor;
    descriptor.value = function (this: unknown) {
      return value.call(this);
    };
  };
  @Injectable()
  class Mail extends Base {
    #secret = 'sent';
    bound = this.send.bind(this);
    get broken(): never {
      throw new Error('A getter was read.');
    }
    async send() {
      await slow.pass();
      log.push(this.#secret);
    }
    plain() {
      return slow.pass().then(() => log.push('sent'));
    }
    @replacing async decorated() {
      await slow.pass();
      log.push('sent');
    }
    async leaves(depth = 2) {
      await setImmediate();
      void (depth > 0 ? this.leaves(depth - 1) : this.send());
    }
    onModuleDestroy() {
      log.push('closed');
    }
  }
  /** Closes the app while `slow` holds a call, and expects that call to end first. */
  async function expectAwaited(app) {
    const closing = await beginDrain(app);
    await slow.reached;
    await settle();
    await settle();
    slow.open();
    await closing.done;
    expect(log).toEqual(['sent', 'closed']);
  }
  return { Mail, log, slow, expectAwaited };
}

describe('shutdown waits for', () => {
  test.each(['send', 'plain', 'inherited', 'decorated', 'bound', 'leaves'])(
    'an unawaited call of %s()',
    async (method) => {
      const { Mail, expectAwaited } = mailing();
      const { app, logs } = await start([Mail], ON);
      void Object.freeze(app.get(Mail))[method]();
      await expectAwaited(app);
      expect(problemsIn(logs)).toEqual([]);
    },
  );

  test.each([Scope.DEFAULT, Scope.REQUEST])('a write begun in tap, in scope %d', async (scope) => {
    const { Mail, expectAwaited } = mailing();
    @Injectable({ scope })
    class Audit {
      intercept(_, next) {
        return next.handle().pipe(tap(() => void this.write()));
      }
      async write() {
        await mail.constructor.prototype.plain.call(undefined);
      }
    }
    @Controller()
    class Api {
      @Get() @UseInterceptors(Audit) get() {}
    }
    const { app, url } = await listen({ controllers: [Api], providers: [Mail] }, ON);
    const mail = app.get(Mail);
    await fetch(url, { headers: { connection: 'close' } });
    await expectAwaited(app);
  });

  test('a slow call among quick ones of the same method, one of which fails', async () => {
    const { Mail, slow, log, expectAwaited } = mailing();
    @Injectable()
    class Outbox {
      async flush(work: () => unknown) {
        await work();
      }
    }
    const { app } = await start([Mail, Outbox], ON);
    const outbox = app.get(Outbox);
    await outbox.flush(() => {});
    void outbox.flush(() => slow.pass().then(() => log.push('sent')));
    await expect(outbox.flush(() => Promise.reject(new Error('down')))).rejects.toThrow('down');
    await expectAwaited(app);
  });

  test("a gateway's own method, begun by its handleConnection", async () => {
    const { Mail, slow, log, expectAwaited } = mailing();
    @WebSocketGateway()
    class Chat {
      handleConnection() {
        void this.record();
      }
      async record() {
        await slow.pass();
        log.push('sent');
      }
    }
    const { app } = await create([Mail, Chat], ON);
    await app.useWebSocketAdapter(new WsAdapter(app.getHttpServer())).listen(0, '127.0.0.1');
    const client = new WebSocket(`ws://127.0.0.1:${app.getHttpServer().address().port}`);
    await Promise.all([once(client, 'open'), slow.reached]);
    client.close();
    await once(client, 'close');
    await expectAwaited(app);
  });

  test("a provider of a module that Nest's own LazyModuleLoader has loaded", async () => {
    const { Mail, log, expectAwaited } = mailing();
    const { app } = await start(
      [{ provide: 'db', useValue: { onModuleDestroy: () => log.push('closed') } }],
      ON,
    );
    const lazy = await app.get(LazyModuleLoader).load(() => moduleOf({ providers: [Mail] }));
    void lazy.get(Mail).send();
    await expectAwaited(app);
  });

  // Nest has had the option since 11.1.4.
  if (nestVersion === '11.0.0') return;

  test("a call through a proxy of Nest's instrument, with async options", async () => {
    const { Mail, expectAwaited } = mailing();
    const get = (target, key) => (key === 'send' ? target.send.bind(target) : target[key]);
    const instanceDecorator = (it) => (it instanceof Mail ? new Proxy(it, { get }) : it);
    const imports = [StartupModule.forRootAsync({ useFactory: () => setImmediate(ON) })];
    const app = await NestFactory.createApplicationContext(
      moduleOf({ imports, providers: [Mail] }),
      {
        logger: false,
        instrument: { instanceDecorator },
      },
    );
    onCleanup(() => app.close());
    void app.get(Mail).send();
    await expectAwaited(app);
  });
});

describe('it does not wait for', () => {
  async function expectPromptClose(app, logs) {
    await app.close();
    expect(problemsIn(logs)).toEqual([]);
  }

  test('a call in an app without the option, though it shares the class', async () => {
    const { Mail, log } = mailing();
    const [on, off] = [
      await start([Mail], ON),
      await start([Mail], { shutdown: { awaitCalls: false } }),
    ];
    void off.app.get(Mail).send();
    for (const { app, logs } of [on, off]) await expectPromptClose(app, logs);
    expect(log).toEqual(['closed', 'closed']);
  });

  test('a loop that began before ready, beyond a few of its calls', async () => {
    let isOver = false;
    onCleanup(() => (isOver = true));
    class Poller {
      @ApplicationRunner() begin() {
        void this.loop();
      }
      async loop() {
        while (!isOver) await this.poll();
      }
      async poll() {
        await setImmediate();
      }
    }
    const { app, logs } = await start([Poller], ON);
    await expectPromptClose(app, logs);
  });

  test('a call that is older than drainTimeout', async () => {
    const { Mail } = mailing();
    const { app, logs } = await start([Mail], { shutdown: { awaitCalls: true, drainTimeout: 20 } });
    void app.get(Mail).send();
    const beganAt = performance.now();
    await until(() => performance.now() > beganAt + 20);
    await expectPromptClose(app, logs);
  });

  test('a call that awaits close(), directly or through another', async () => {
    class Admin {
      async restart() {
        await this.stop();
      }
      async stop() {
        await setImmediate();
        await app.close();
      }
    }
    const { app, logs } = await start([Admin], ON);
    await app.get(Admin).restart();
    expect(problemsIn(logs)).toEqual([]);
  });

  test('a lifecycle callback that has timed out', async () => {
    @SmartLifecycle({ intake: true })
    class Consumer {
      start() {}
      async stop() {
        await never();
      }
    }
    const { app, logs } = await start([Consumer], {
      shutdown: { awaitCalls: true, phaseTimeout: 10 },
    });
    await app.close();
    expect(problemsIn(logs)).toEqual([expect.stringMatching(/^error: Consumer.stop failed/)]);
  });
});

describe('beside a call of close(), it waits for a sibling of', () => {
  class Base {
    async run(work: () => unknown) {
      await setImmediate();
      await work();
    }
  }
  class Jobs extends Base {
    async run(work: () => unknown) {
      await super.run(work);
    }
    async returning(work: () => unknown) {
      await setImmediate();
      return work();
    }
    plain(work: () => unknown) {
      return work();
    }
  }

  test.each([
    ['a call that awaits it', 'run', 1, (app) => app.close()],
    ['two calls that await it', 'run', 2, (app) => app.close()],
    ['a call that returns it', 'returning', 1, (app) => app.close()],
    ['a plain method that returns it', 'plain', 1, (app) => app.close()],
    ['a call that does not await it', 'run', 1, (app) => void app.close().catch(() => {})],
  ])('%s', async (_, method, count, close) => {
    const { Mail, slow, log } = mailing();
    // Longer than a test may take, so that it fails if shutdown waits for a caller of close().
    const shutdown = { awaitCalls: '5m', drainTimeout: '5m' } as const;
    const { app, logs, startup } = await start([Mail, Jobs], { shutdown });
    const jobs = app.get(Jobs);
    void jobs[method](() => slow.pass().then(() => log.push('sent')));
    const closers = Array.from({ length: count }, () => jobs[method](() => close(app)));
    await aborted(startup.signal);
    for (let round = 0; round < 5; round++) await settle();
    slow.open();
    await Promise.all([...closers, app.close()]);
    expect([log, problemsIn(logs)]).toEqual([['sent', 'closed'], []]);
  });
});

describe('a call that a hook leaves running', () => {
  const HOOKS = ['stop', 'onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'];

  function saving(save: () => unknown) {
    const log: string[] = [];
    @SmartLifecycle()
    class Notes {
      start() {}
      async save(hook: string) {
        await save();
        log.push(`saved in ${hook}`);
      }
    }
    for (const hook of HOOKS) {
      Notes.prototype[hook] = function (this: Notes) {
        log.push(hook);
        void this.save(hook);
      };
    }
    return { Notes, log };
  }

  test.each(['close()', 'a failed start'])('ends before the next round of %s', async (cause) => {
    const { Notes, log } = saving(() => settle().then(settle));
    class Broken {
      @ApplicationRunner() run() {
        throw new Error('down');
      }
    }
    if (cause === 'close()') await (await start([Notes], ON)).app.close();
    else await failure([Notes, Broken], ON);
    expect(log).toEqual(HOOKS.flatMap((hook) => [hook, `saved in ${hook}`]));
  });

  test('shares one limit with the others, and is named if it overruns', async () => {
    const { Notes, log } = saving(never);
    const { app, logs } = await start([Notes], { shutdown: { awaitCalls: '30ms' } });
    await app.close();
    expect([log, problemsIn(logs)]).toEqual([
      HOOKS,
      [expect.stringMatching(/^warn: .*after 30 ms.*: Notes\.save\./)],
    ]);
  });
});

test('a result is never looked into, however large it may be', async () => {
  const read = jest.fn();
  const result = Object.defineProperty({}, Symbol.toStringTag, { get: read });
  class Cache {
    all() {
      return Promise.resolve(result);
    }
  }
  const { app } = await start([Cache], ON);
  await app.get(Cache).all();
  await app.close();
  expect(read).not.toHaveBeenCalled();
});

test('the wait looks at each of many calls a few times, not once for each other call', async () => {
  const [count, resolvers] = [1000, [] as Array<() => void>];
  let looks = 0;
  class Store {
    save() {
      const promise = new Promise<void>((resolve) => resolvers.push(resolve));
      return Object.defineProperty(promise, Symbol.toStringTag, { get: () => String(looks++) });
    }
    async send() {
      await this.save();
    }
  }
  const { app, logs } = await start([Store], { shutdown: { awaitCalls: '20s' } });
  for (let sent = 0; sent < count; sent++) void app.get(Store).send();
  const closing = await beginDrain(app);
  for (const resolve of resolvers) await setImmediate(resolve());
  await closing.done;
  expect(problemsIn(logs)).toEqual([]);
  expect(looks).toBeGreaterThan(count);
  expect(looks).toBeLessThan(count * 50);
});

test('a method keeps its source text, and the metadata that it inherits', async () => {
  class Page {
    @SetMetadata('role', 'admin') title(prefix: string) {
      return `${prefix}!`;
    }
  }
  const declared: any = Page.prototype['title'];
  const { replaced } = {
    replaced: (prefix: string) => declared(prefix),
  };
  Object.assign(Page.prototype, { replaced: Object.setPrototypeOf(replaced, declared) });
  const page: any = (await start([Page], ON)).app.get(Page);
  expect(page.replaced).not.toBe(replaced);
  expect(new Reflector().get('role', page.replaced)).toBe('admin');
  expect([String(page.title), String(page.replaced)]).toEqual([declared, replaced].map(String));
});

test('a call that overruns is named in one warning', async () => {
  const { Mail, log } = mailing();
  const { app, logs } = await start([Mail], { shutdown: { awaitCalls: '30ms' } });
  void app.get(Mail).send();
  void app.get(Mail).plain();
  await app.close();
  expect([log, problemsIn(logs)]).toEqual([
    ['closed'],
    [expect.stringMatching(/^warn: .*30 ms.*Mail\.send.*Mail\.plain.*"shutdown\.awaitCalls"/)],
  ]);
});

test('a method keeps its name, length, metadata, errors and unusual results', async () => {
  const results = {
    cached: Promise.resolve(),
    cancellable: Object.assign(never(), { cancel() {} }),
    // oxlint-disable-next-line unicorn/no-thenable
    thenable: { then: jest.fn() },
  };
  class Service {
    @SetMetadata('role', 'admin') async remove(_id, _reason) {}
    give(name: string) {
      return results[name];
    }
    fail() {
      throw new Error('at once');
    }
  }
  const { app, logs } = await start([Service], ON);
  const service = app.get(Service);
  const { remove } = service as any;
  expect([remove.name, remove.length, new Reflector().get('role', remove)]).toEqual([
    'remove',
    2,
    'admin',
  ]);
  expect(Reflect.getOwnMetadata('role', remove)).toBe('admin');
  expect(() => service.fail()).toThrow('at once');
  for (const [name, result] of Object.entries(results)) expect(service.give(name)).toBe(result);
  await watch(app.close()).done;
  expect([results.thenable.then.mock.calls, problemsIn(logs)]).toEqual([[], []]);
});

test('spies from before and after the start stay in place', async () => {
  const { Mail } = mailing();
  const early = jest.spyOn(Mail.prototype, 'send').mockResolvedValue();
  const { app } = await create([Mail], ON);
  const mail: any = app.get(Mail);
  const onInstance = jest.spyOn(mail, 'plain').mockResolvedValue(0);
  await app.init();
  const late = jest.spyOn(Mail.prototype, 'decorated').mockResolvedValue();
  await Promise.all([mail.send(), mail.plain(), mail.decorated()]);
  expect([mail.send, mail.plain, mail.decorated]).toEqual([early, onInstance, late]);
  expect([early, onInstance, late].map((it) => it.mock.calls.length)).toEqual([1, 1, 1]);
});

test('a bad value is refused', async () => {
  const { message } = await failure([], { shutdown: { awaitCalls: 'yes' as any } });
  expect(message).toContain('shutdown.awaitCalls');
});

import { describe, expect, test } from '@jest/globals';
import { Controller, Injectable } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ClientProxyFactory,
  EventPattern,
  MessagePattern,
  Server,
  Transport,
} from '@nestjs/microservices';
import {
  ApplicationReadyEvent,
  EventListener,
  PostConstruct,
  PreDestroy,
  StartupModule,
  StartupService,
} from 'nestjs-startup';
import { from, lastValueFrom, map } from 'rxjs';
import { create, moduleOf, problemsIn, recordingLogger, start } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { aborted, fakeClock, gate, rejection, settle, watch } from '../../support/gates.js';
import { freePort, isListening, takenPort } from '../../support/network.js';

async function build(kind: string, port: number, shutdown = {}) {
  const [log, slow] = [[] as unknown[], gate()];
  @Injectable()
  class Db {
    state = 'new';
    @PostConstruct() open() {
      log.push((this.state = 'open'));
    }
    @PreDestroy() close() {
      log.push((this.state = 'closed'));
    }
    @EventListener(ApplicationReadyEvent) async ready() {
      log.push(`listening: ${await isListening(port)}`);
    }
  }
  @Controller()
  class Handlers {
    constructor(private readonly db: Db) {}
    @MessagePattern('promise') async promise() {
      await slow.pass();
      return this.db.state;
    }
    @MessagePattern('stream') stream() {
      return from(slow.pass()).pipe(map(() => this.db.state));
    }
    @MessagePattern('large') async large() {
      await slow.pass();
      return this.db.state.padEnd(8_000_000);
    }
    @EventPattern('event') async event(_data: any) {
      await slow.pass();
      log.push(`event saw ${this.db.state}`);
    }
  }
  const root = moduleOf({
    imports: [StartupModule.forRoot({ readyOn: 'listen', shutdown })],
    controllers: [Handlers],
    providers: [Db],
  });
  const transport = { transport: Transport.TCP, options: { host: '127.0.0.1', port } } as const;
  const { logger, logs } = recordingLogger();
  const app: any =
    kind === 'standalone'
      ? await NestFactory.createMicroservice(root, { ...transport, logger })
      : await NestFactory.create(root, { logger });
  onCleanup(() => app.close());
  const listen = async () => {
    if (kind === 'standalone') return app.listen();
    app.connectMicroservice(transport);
    await app.init();
    await app.startAllMicroservices();
    await app.listen(0, '127.0.0.1');
  };
  const client = ClientProxyFactory.create(transport);
  onCleanup(() => client.close());
  return { app, listen, client, log, logs, slow };
}

describe.each(['hybrid', 'standalone'])('a %s TCP microservice', (kind) => {
  async function serving(shutdown = {}) {
    const port = await freePort();
    const built = await build(kind, port, shutdown);
    await built.listen();
    const drain = async () => {
      await built.slow.reached;
      const closing = watch(built.app.close());
      await aborted(built.app.get(StartupService).signal);
      await settle();
      return closing;
    };
    return { ...built, port, drain };
  }

  test.each(['promise', 'stream', 'large'])(
    'answers a %s reply from live providers before it closes',
    async (pattern) => {
      const { client, slow, drain, log, port } = await serving();
      const answer = lastValueFrom(client.send(pattern, {}));
      const closing = await drain();
      slow.open();
      expect((await answer).trim()).toBe('open');
      await closing.done;
      expect([log, await isListening(port)]).toEqual([
        ['open', 'listening: true', 'closed'],
        false,
      ]);
    },
  );

  test('finishes an event, and refuses a message that comes during the drain', async () => {
    const { client, slow, drain, log, logs } = await serving();
    client.emit('event', {});
    const closing = await drain();
    expect(await rejection(lastValueFrom(client.send('promise', {})))).toMatchObject({
      message: 'The service is shutting down.',
    });
    slow.open();
    await closing.done;
    expect(log.slice(2)).toEqual(['event saw open', 'closed']);
    expect(logs).toContain('warn: Refused 1 message that came during shutdown.');
  });

  test('cuts and counts a message at drainTimeout', async () => {
    const { client, drain, logs } = await serving({ drainTimeout: 20 });
    const answer = watch(lastValueFrom(client.send('promise', {})));
    const closing = await drain();
    await Promise.all([closing.done, answer.done]);
    expect(logs.join('\n')).toMatch(/microservice drain failed .*1 message unanswered/);
  });
});

test("a microservice's taken port undoes startup", async () => {
  const { listen, log } = await build('standalone', (await takenPort()).port);
  expect([(await rejection(listen())).code, log]).toEqual(['EADDRINUSE', ['open', 'closed']]);
});

test('init() on a microservice runs each callback once', async () => {
  const { app, log } = await build('standalone', await freePort());
  await app.init();
  await app.listen();
  expect(log).toEqual(['open', 'listening: true']);
});

test('a transport whose internals are not known gets one warning, and still drains', async () => {
  const { logger, logs } = recordingLogger();
  let closes = 0;
  class Changed extends Server {
    setupChannel() {}
    listen(callback) {
      callback();
    }
    close() {
      closes++;
    }
    on() {}
    unwrap(): any {}
  }
  const root = moduleOf({ imports: [StartupModule.forRoot()] });
  const app = await NestFactory.createMicroservice(root, { strategy: new Changed(), logger });
  await app.listen();
  await app.close();
  expect([problemsIn(logs), closes]).toEqual([
    [expect.stringContaining('version of the RabbitMQ transport')],
    1,
  ]);
});

test.each([
  ['@golevelup/nestjs-rabbitmq', { onApplicationBootstrap() {}, rpcParamsFactory: {} }],
  ['@ssut/nestjs-sqs', { onModuleInit() {}, getProducerQueueSize() {} }],
])('a version of %s whose internals are not known gets one warning', async (library, useValue) => {
  const { logs } = await start([{ provide: 'changed', useValue }]);
  expect(problemsIn(logs)).toEqual([expect.stringContaining(`This version of ${library}`)]);
});

test('a held microservice whose broker is slow, and then down, names holdIntake both times', async () => {
  const connecting = gate();
  class Broker extends Server {
    listen(callback) {
      void connecting.pass().then(() => callback(new Error('ECONNREFUSED')));
    }
    close() {}
    on() {}
    unwrap(): any {}
  }
  const { app, logs } = await create([], { holdIntake: true });
  app.connectMicroservice({ strategy: new Broker() });
  await app.startAllMicroservices();
  const tick = fakeClock();
  const starting = rejection(app.init());
  await connecting.reached;
  await tick(2000);
  connecting.open();
  const advice = /"holdIntake".*after listen\(\)/;
  expect([logs[0], (await starting).message]).toEqual([
    expect.stringMatching(advice),
    expect.stringMatching(advice),
  ]);
  expect((await starting).cause.message).toBe('ECONNREFUSED');
});

import { expect, test } from '@jest/globals';
import {
  ApplicationReadyEvent,
  ApplicationRunner,
  EventListener,
  PostConstruct,
  PreDestroy,
  SmartLifecycle,
} from 'nestjs-startup';
import { problemsIn, start } from '../../support/app.js';

const hide = (target: object): any => new Proxy(target, { getPrototypeOf: () => Object.prototype });

function clientClass() {
  const log: string[] = [];
  @SmartLifecycle()
  class Client {
    constructor() {
      return hide(this);
    }
    @PostConstruct() connect() {
      log.push('connect');
    }
    afterPropertiesSet() {
      log.push('set');
    }
    start() {
      log.push('start');
    }
    @ApplicationRunner() seed() {
      log.push('seed');
    }
    @EventListener(ApplicationReadyEvent) ready() {
      log.push('ready');
    }
    stop(done) {
      done(void log.push('stop'));
    }
    @PreDestroy() disconnect() {
      log.push('disconnect');
    }
  }
  return { Client, log };
}

test.each<[string, (Client: any) => any[]]>([
  ['its class', (Client) => [Client]],
  ['a string token', (useClass) => [{ provide: 'DB', useClass }]],
  ['a factory of its class', (Client) => [{ provide: Client, useFactory: () => new Client() }]],
  ['a factory of a symbol', (Client) => [{ provide: Symbol(), useFactory: () => new Client() }]],
  ['a value', (Client) => [{ provide: 'DB', useValue: new Client() }]],
  ['two tokens', (Client) => [{ provide: 'DB', useExisting: Client }, Client]],
  [
    'its class, and an extended copy',
    (Client) => [
      { provide: 'DB', inject: [Client], useFactory: (client) => hide(Object.create(client)) },
      Client,
    ],
  ],
])('an object that hides its class gets each callback once, under %s', async (_, providersOf) => {
  const { Client, log } = clientClass();
  const { app, startup, logs } = await start(providersOf(Client));
  await app.close();
  expect(log.join(' ')).toBe('connect set start seed ready stop disconnect');
  expect(startup.report().tasks.map(({ name }) => name)).toContain('Client.seed');
  expect(problemsIn(logs)).toEqual([]);
});

test('a constructor that returns an object without the method gets a warning', async () => {
  class Client {
    constructor() {
      return {} as Client;
    }
    @PostConstruct() connect() {}
  }
  const { logs } = await start([Client]);
  expect(problemsIn(logs)).toEqual([
    expect.stringMatching(/^warn: @PostConstruct on Client.connect has no effect.* no connect\(\)/),
  ]);
});

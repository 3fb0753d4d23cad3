import { expect, test } from '@jest/globals';
import { forwardRef, Global, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { PostConstruct, PreDestroy, withLifecycle } from 'nestjs-startup';
import { create, moduleOf, providerOf, start } from '../../support/app.js';
import { gate, settle } from '../../support/gates.js';

const OURS = {
  up: 'init',
  down: 'destroy',
  decorators: () => ({ init: PostConstruct(), destroy: PreDestroy() }),
};
const NESTS = { up: 'onModuleInit', down: 'onModuleDestroy', decorators: () => ({}) };

/** Logs `+name` when it is up and `-name` when it is down; `name?` and `name!` when it begins to be. */
function tracer() {
  const log: string[] = [];
  const step = (begins: string, ends: string) => async () => {
    log.push(begins);
    await settle();
    log.push(ends);
  };
  const node = (name: string, injects: any[] = [], style = OURS as typeof NESTS) =>
    providerOf(
      name,
      injects,
      { [style.up]: step(`${name}?`, `+${name}`), [style.down]: step(`${name}!`, `-${name}`) },
      style.decorators(),
    );
  return { log, node };
}

const DB_THEN_USER = ['Db?', '+Db', 'User?', '+User', 'User!', '-User', 'Db!', '-Db'];

async function cycle(contents, options?) {
  await (await start(contents, options)).app.close();
}

test.each([
  ['ours', 'ours', OURS, OURS],
  ['ours', "Nest's", OURS, NESTS],
  ["Nest's", 'ours', NESTS, OURS],
  ["Nest's", "Nest's", NESTS, NESTS],
])('a dependency with %s callbacks encloses a user with %s', async (_, __, below, above) => {
  const { log, node } = tracer();
  const Db = node('Db', [], below);
  await cycle([node('User', [Db], above), Db]);
  expect(log).toEqual(DB_THEN_USER);
});

test.each<[string, (Db: any) => any]>([
  [
    'a provider with no callbacks',
    (Db) => ({ provide: 'link', useClass: providerOf('Link', [Db], {}) }),
  ],
  [
    'a factory that gives a primitive',
    (Db) => ({ provide: 'link', inject: [Db], useFactory: () => 42 }),
  ],
  ['an alias', (Db) => ({ provide: 'link', useExisting: Db })],
  [
    'a transient',
    (Db) => ({ provide: 'link', useClass: providerOf('Link', [Db], {}), scope: Scope.TRANSIENT }),
  ],
  [
    'a property',
    (Db) => {
      class Link {
        @Inject(Db) db;
      }
      return { provide: 'link', useClass: Link };
    },
  ],
])('a dependency counts through %s', async (_, link) => {
  const { log, node } = tracer();
  const Db = node('Db');
  await cycle([node('User', ['link']), link(Db), Db]);
  expect(log).toEqual(DB_THEN_USER);
});

test.each([[OURS], [NESTS]])(
  'a global module waits for what it injects from a later one',
  async (style) => {
    const { log, node } = tracer();
    const Db = node('Db', [], style);
    const DbModule = moduleOf({ providers: [Db], exports: [Db] });
    @Global()
    @Module({ imports: [DbModule], providers: [node('User', [Db], style)] })
    class UserModule {}
    await cycle({ imports: [UserModule] });
    expect(log).toEqual(DB_THEN_USER);
  },
);

test('a dependency in a global module is ready before its user', async () => {
  const { log, node } = tracer();
  const Db = node('Db');
  const global = (metadata) => ({ module: moduleOf(metadata), global: true });
  await cycle({
    imports: [
      global({ providers: [node('User', [Db], NESTS)] }),
      global({ providers: [Db], exports: [Db] }),
    ],
  });
  expect(log).toEqual(DB_THEN_USER);
});

test('independent providers overlap, across modules and both ways', async () => {
  const { log, node } = tracer();
  await cycle({ imports: ['A', 'B'].map((name) => moduleOf({ providers: [node(name)] })) });
  expect(log.map((entry) => entry.replace(/[AB]/, '')).join('')).toBe('??++!!--');
});

test.each([
  [false, '?+?+!-!-'],
  [true, '??++!!--'],
])("with parallelNestHooks %s, Nest's hooks go %s", async (parallelNestHooks, shape) => {
  const { log, node } = tracer();
  const imports = ['A', 'B'].map((name) => moduleOf({ providers: [node(name, [], NESTS)] }));
  await cycle({ imports }, { parallelNestHooks });
  expect(log.map((entry) => entry.replace(/[AB]/, '')).join('')).toBe(shape);
});

test('concurrency limits how many run at once', async () => {
  const { log, node } = tracer();
  await cycle(
    ['A', 'B', 'C', 'D', 'E'].map((name) => node(name)),
    { concurrency: 2 },
  );
  let running = 0;
  expect(Math.max(...log.map((entry) => (running += /[?!]/.test(entry) ? 1 : -1)))).toBe(2);
  expect(log).toHaveLength(20);
});

test('a forwardRef cycle runs as one, after what any member needs and before its users', async () => {
  const { log, node } = tracer();
  const Db = node('Db');
  const A = node('A', [forwardRef(() => B), Db]);
  const B = node('B', [forwardRef(() => A)]);
  await cycle([node('User', [B]), A, B, Db]);
  expect(log.map((entry) => entry.replace(/[AB]/, 'X')).join(' ')).toBe(
    'Db? +Db X? X? +X +X User? +User User! -User X! X! -X -X Db! -Db',
  );
});

test.each([[OURS], [NESTS]])(
  'one object under several tokens and modules runs once',
  async (style) => {
    const { log, node } = tracer();
    const db = new (node('Db', [], style))();
    await cycle({
      imports: [moduleOf({ providers: [{ provide: 'first', useValue: db }] })],
      providers: [
        { provide: 'second', useValue: db },
        { provide: 'third', inject: ['second'], useFactory: (same) => same },
        node('User', ['third']),
      ],
    });
    expect(log).toEqual(DB_THEN_USER);
  },
);

test('each consumer waits for its own copy of a transient, and no other', async () => {
  const [slow, ready] = [gate(), [] as string[]];
  @Injectable({ scope: Scope.TRANSIENT })
  class Client {
    owner: string;
    @PostConstruct() connect() {
      return this.owner === 'slow' ? slow.pass() : undefined;
    }
  }
  const consumer = (owner: string) => {
    @Injectable()
    class Consumer {
      constructor(client: Client) {
        client.owner = owner;
      }
      @PostConstruct() init() {
        ready.push(owner);
      }
    }
    return Consumer;
  };
  const { app } = await create([Client, consumer('slow'), consumer('quick')]);
  const starting = app.init();
  await slow.reached;
  await settle();
  expect(ready).toEqual(['quick']);
  slow.open();
  await starting;
  expect(ready).toEqual(['quick', 'slow']);
});

test('a base class goes first on the way up and last on the way down', async () => {
  const log: string[] = [];
  class Base {
    @PostConstruct() baseUp() {
      log.push('base up');
    }
    @PostConstruct() overridden() {
      log.push('never');
    }
    @PreDestroy() baseDown() {
      log.push('base down');
    }
  }
  class Derived extends Base {
    @PostConstruct() up() {
      log.push('up');
    }
    overridden() {
      log.push('override');
    }
    @PreDestroy() flush() {
      log.push('flush');
    }
    @PreDestroy() down() {
      log.push('down');
    }
  }
  await cycle([Derived]);
  expect(log).toEqual(['base up', 'override', 'up', 'flush', 'down', 'base down']);
});

test('a method that is declared in several ways runs once', async () => {
  const log: string[] = [];
  class Twice {
    @PostConstruct() afterPropertiesSet() {
      log.push('afterPropertiesSet');
    }
    @PostConstruct() onModuleInit() {
      log.push('onModuleInit');
    }
    @PreDestroy() onModuleDestroy() {
      log.push('onModuleDestroy');
    }
  }
  await cycle([
    withLifecycle(Twice, { initMethod: 'afterPropertiesSet', destroyMethod: 'onModuleDestroy' }),
  ]);
  expect(log).toEqual(['afterPropertiesSet', 'onModuleInit', 'onModuleDestroy']);
});

test('controllers and module classes take decorators too', async () => {
  const { log, node } = tracer();
  const Db = node('Db');
  const UserModule = node('User', [Db]);
  Module({ providers: [Db] })(UserModule);
  await cycle({ imports: [UserModule] });
  expect(log).toEqual(DB_THEN_USER);
});

test.each<[string, (client: object) => any]>([
  ['a value', (client) => ({ useValue: Object.freeze(client) })],
  ['an async factory', (client) => ({ useFactory: async () => client })],
  ['an alias', () => ({ useExisting: 'original' })],
])('withLifecycle calls the methods of %s with no arguments', async (_, definition) => {
  const calls: unknown[] = [];
  const client = {
    connect: (...args) => calls.push(['connect', ...args]),
    end: (...args) => calls.push(['end', ...args]),
  };
  const provider = withLifecycle(
    { provide: 'client', ...definition(client) },
    { initMethod: 'connect', destroyMethod: 'end' },
  );
  const providers = [{ provide: 'original', useValue: client }, provider];
  await cycle({ imports: [{ module: moduleOf({}), providers, exports: [provider] }] });
  expect(calls).toEqual([['connect'], ['end']]);
});

test('close() without init() destroys only what had nothing to initialise', async () => {
  const { log, node } = tracer();
  class Plain {
    @PreDestroy() down() {
      log.push('plain');
    }
  }
  const { module } = await create([node('Ours'), node('Nests', [], NESTS), Plain]);
  await module.close();
  expect(log.sort()).toEqual(['-Nests', 'Nests!', 'plain']);
});

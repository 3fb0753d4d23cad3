import { expect, test } from '@jest/globals';
import { Global, Injectable, Scope } from '@nestjs/common';
import {
  ApplicationEventPublisher,
  ApplicationRunner,
  EventListener,
  PostConstruct,
  PreDestroy,
  SmartLifecycle,
  StartupService,
} from 'nestjs-startup';
import { create, moduleOf, nestVersion, problemsIn, providerOf, start } from '../../support/app.js';
import { aborted, fakeClock, gate, never, rejection, settle, watch } from '../../support/gates.js';

class Ping {}

const rebuildsImports = /^11\.[01]\./.test(nestVersion);

/** A lazy module's `imports` for one of the app's modules, as the manual advises for this Nest. */
function reach(module) {
  if (rebuildsImports) Global()(module);
  return rebuildsImports ? [] : [module];
}

function world() {
  const log: string[] = [];
  const part = (name: string, injects: any[] = [], methods = {}) => {
    const note = (what: string) => () => void log.push(`${name} ${what}`);
    return providerOf(
      name,
      injects,
      {
        init: note('init'),
        start: note('start'),
        stop: note('stop'),
        destroy: note('destroy'),
        hear: note('heard'),
        ...methods,
      },
      {
        '': SmartLifecycle(),
        init: PostConstruct(),
        destroy: PreDestroy(),
        hear: EventListener(Ping),
      },
    );
  };
  const Db = part('Db');
  return { log, part, Db, DbModule: moduleOf({ providers: [Db], exports: [Db] }) };
}

test('a lazy module gets its callbacks once, and is stopped before what it injects', async () => {
  const { log, part, Db, DbModule } = world();
  const Reports = part('Reports', [Db], { onModuleInit: () => log.push('own hook') });
  const Warm = providerOf(
    'Warm',
    [],
    { run: () => log.push('runner') },
    { '': ApplicationRunner() },
  );
  const Lazy = moduleOf({ imports: reach(DbModule), providers: [Reports, Warm] });
  const { app, startup } = await start({ imports: [DbModule] });
  log.length = 0;
  const [first, second] = await Promise.all([
    startup.load(() => Lazy),
    startup.load(async () => Lazy),
  ]);
  expect([first === second, first.get(Reports) instanceof Reports]).toEqual([true, true]);
  await app.get(ApplicationEventPublisher).publishEvent(new Ping());
  await app.close();
  expect(log).toEqual([
    'Reports init',
    'own hook',
    'Reports start',
    'runner',
    'Db heard',
    'Reports heard',
    'Reports stop',
    'Db stop',
    'Reports destroy',
    'Db destroy',
  ]);
  expect((await rejection(startup.load(() => Lazy))).code).toBe('INVALID_STATE');
});

test('a failed load is undone, leaves the app running, and can be tried again', async () => {
  const { log, part, Db, DbModule } = world();
  let attempts = 0;
  const Cache = part('Cache', [Db]);
  const Flaky = part('Flaky', [Cache], {
    start: () => {
      if (++attempts === 1) throw new Error('boom');
    },
  });
  const Lazy = moduleOf({ imports: reach(DbModule), providers: [Cache, Flaky] });
  const { app, startup } = await start({ imports: [DbModule] });
  log.length = 0;
  expect(await rejection(startup.load(() => Lazy))).toMatchObject({
    code: 'TASK_FAILED',
    task: 'Flaky.start',
  });
  await app.get(ApplicationEventPublisher).publishEvent(new Ping());
  expect(log.splice(0)).toEqual([
    'Cache init',
    'Flaky init',
    'Cache start',
    'Cache stop',
    'Flaky destroy',
    'Cache destroy',
    'Db heard',
  ]);
  await startup.load(() => Lazy);
  await app.close();
  expect(log).toEqual([
    'Cache init',
    'Flaky init',
    'Cache start',
    'Flaky stop',
    'Cache stop',
    'Db stop',
    'Flaky destroy',
    'Cache destroy',
    'Db destroy',
  ]);
});

test('a bad declaration refuses every load of its module', async () => {
  const Lazy = moduleOf({ providers: [providerOf('Bad', [], {}, { '': ApplicationRunner() })] });
  const { startup } = await start([]);
  for (const _ of [1, 2])
    expect((await rejection(startup.load(() => Lazy))).code).toBe('INVALID_DECLARATION');
});

test('a module loaded during initialisation pulls forward what it needs, and starts with the rest', async () => {
  const { log, part } = world();
  const Late = providerOf('Late', [], { onModuleInit: () => log.push('Late hook') });
  const LateModule = moduleOf({ providers: [Late], exports: [Late] });
  const Lazy = moduleOf({ imports: reach(LateModule), providers: [part('Plugin', [Late])] });
  @Injectable()
  class Loader {
    constructor(private readonly startup: StartupService) {}
    async onModuleInit() {
      await this.startup.load(() => Lazy);
      log.push('loaded');
    }
  }
  await start({ imports: [moduleOf({ providers: [Loader] }), LateModule] });
  expect(log).toEqual(['Late hook', 'Plugin init', 'loaded', 'Plugin start']);
});

test('a module loaded before startup starts with the rest', async () => {
  const { log, part } = world();
  const { app, startup } = await create([]);
  await startup.load(() => moduleOf({ providers: [part('Plugin')] }));
  expect(log).toEqual([]);
  await app.init();
  expect(log).toEqual(['Plugin init', 'Plugin start']);
});

/** A provider whose hook begins a load, and does not await it. */
function loaderOf(load: () => any) {
  @Injectable()
  class Loader {
    constructor(private readonly startup: StartupService) {}
    onModuleInit() {
      this.startup.load(load).catch(() => {});
    }
  }
  return Loader;
}

test('a load that nobody awaits holds the next step of startup, and the log says so', async () => {
  const { log, part } = world();
  const importing = gate();
  const Lazy = moduleOf({ providers: [part('Plugin')] });
  const { app, logs } = await create([
    loaderOf(() => importing.pass().then(() => Lazy)),
    part('Db'),
  ]);
  const advance = fakeClock();
  const starting = watch(app.init());
  await importing.reached;
  await advance(2000);
  expect([starting.settled, log]).toEqual([false, ['Db init']]);
  expect(problemsIn(logs)).toEqual([
    'warn: StartupService.load() or resolve() is still running after 2 s. Waiting for it: startup.',
  ]);
  importing.open();
  await starting.done;
  expect([starting.error, log.toSorted()]).toEqual([
    undefined,
    ['Db init', 'Db start', 'Plugin init', 'Plugin start'],
  ]);
});

test('a startup that times out behind such a load names it', async () => {
  const options = { timeout: 1000, shutdown: { drainTimeout: 0, phaseTimeout: 0 } };
  const { app } = await create([loaderOf(never)], options);
  const advance = fakeClock();
  const starting = watch(app.init());
  for (const ms of [1000, 1, 1]) await advance(ms);
  expect(starting.error.message).toMatch(/^Startup timed out after 1 s in StartupService.load\(\)/);
});

test('close() behind such a load lets it end, and logs nothing', async () => {
  const importing = gate();
  const { app, startup, logs } = await create([
    loaderOf(() => importing.pass().then(() => moduleOf({}))),
  ]);
  const starting = rejection(app.init());
  await importing.reached;
  await settle();
  const closing = watch(app.close());
  await aborted(startup.signal);
  await settle();
  expect(closing.settled).toBe(false);
  importing.open();
  expect([(await starting).code, problemsIn(logs)]).toEqual(['STARTUP_CANCELLED', []]);
});

test('shutdown waits for a load in progress, and then undoes it', async () => {
  const { log, part } = world();
  const slow = gate();
  const Lazy = moduleOf({ providers: [part('Plugin', [], { init: slow.pass })] });
  const { app, startup } = await start([]);
  const loading = watch(startup.load(() => Lazy));
  await slow.reached;
  const closing = app.close();
  await aborted(startup.signal);
  await settle();
  slow.open();
  await closing;
  expect([loading.error, log]).toEqual([
    undefined,
    ['Plugin start', 'Plugin stop', 'Plugin destroy'],
  ]);
});

test('resolve() initialises a new transient, and the transients that it injects', async () => {
  const { log, part, Db, DbModule } = world();
  const transient = (provide) => ({ provide, useClass: provide, scope: Scope.TRANSIENT });
  const Channel = part('Channel', [Db]);
  const Session = part('Session', [Channel]);
  const { app, startup } = await start({
    imports: [DbModule],
    providers: [transient(Channel), transient(Session)],
  });
  log.length = 0;
  const first = await startup.resolve(Session);
  expect(log.splice(0)).toEqual(['Channel init', 'Session init', 'Channel start', 'Session start']);
  expect(await startup.resolve(Session)).not.toBe(first);
  expect(await startup.resolve(Db)).toBe(app.get(Db));
  await app.close();
  expect(log.filter((entry) => entry.endsWith('destroy'))).toEqual([
    'Session destroy',
    'Session destroy',
    'Channel destroy',
    'Channel destroy',
    'Db destroy',
  ]);
});

test('resolve() initialises a singleton that startup has not got to, once', async () => {
  const log: string[] = [];
  const Late = providerOf('Late', [], { onModuleInit: () => log.push('Late hook') });
  @Injectable()
  class Early {
    constructor(private readonly startup: StartupService) {}
    async onModuleInit() {
      await this.startup.resolve(Late);
      log.push('resolved');
    }
  }
  await start({ imports: [moduleOf({ providers: [Early] })], providers: [Late] });
  expect(log).toEqual(['Late hook', 'resolved']);
});

test('an instance whose resolve() has failed is undone, and hears no more events', async () => {
  const { log, part } = world();
  const Session = part('Session', [], { start: () => Promise.reject(new Error('refused')) });
  const { app, startup } = await start([
    { provide: Session, useClass: Session, scope: Scope.TRANSIENT },
  ]);
  expect((await rejection(startup.resolve(Session))).cause.message).toBe('refused');
  await app.get(ApplicationEventPublisher).publishEvent(new Ping());
  await app.close();
  expect(log).toEqual(['Session init', 'Session destroy']);
});

test('resolve() finds a transient of a lazy module, and is refused before startup', async () => {
  @Injectable({ scope: Scope.TRANSIENT })
  class Parser {
    isReady = false;
    @PostConstruct() init() {
      this.isReady = true;
    }
  }
  const { app, startup } = await create([]);
  expect((await rejection(startup.resolve(Parser))).code).toBe('INVALID_STATE');
  await app.init();
  await rejection(startup.resolve(Parser));
  await startup.load(() => moduleOf({ providers: [Parser] }));
  expect((await startup.resolve(Parser)).isReady).toBe(true);
});

test('a Nest that constructs the imports of a lazy module again is warned of, and no other', async () => {
  const { part, Db, DbModule } = world();
  const { startup, logs } = await start({ imports: [DbModule] });
  await startup.load(() => moduleOf({ imports: [DbModule], providers: [part('Reports', [Db])] }));
  expect(problemsIn(logs).map((it) => it.includes('Upgrade to Nest 11.2'))).toEqual(
    rebuildsImports ? [true] : [],
  );
});

test('a transient gets callbacks only on instances whose constructor has run', async () => {
  const seen: unknown[] = [];
  @Injectable({ scope: Scope.TRANSIENT })
  class Inner {
    isBuilt = true;
    @PostConstruct() init() {
      seen.push(this.isBuilt);
    }
  }
  const Outer = providerOf('Outer', [Inner], {}, { '': Injectable({ scope: Scope.TRANSIENT }) });
  const Scoped = providerOf('Scoped', [Inner], {}, { '': Injectable({ scope: Scope.REQUEST }) });
  await start([Inner, Outer, Scoped, providerOf('A', [Outer], {}), providerOf('B', [Inner], {})]);
  expect([...new Set(seen)]).toEqual([true]);
});

test('a resolved instance whose initialiser succeeds after its timeout is still destroyed', async () => {
  const [opening, log] = [gate(), [] as string[]];
  const Slow = providerOf(
    'Slow',
    [],
    { open: opening.pass, close: () => log.push('closed') },
    {
      '': Injectable({ scope: Scope.TRANSIENT }),
      open: PostConstruct({ timeout: 1 }),
      close: PreDestroy(),
    },
  );
  const { app, startup } = await start([Slow]);
  expect((await rejection(startup.resolve(Slow))).code).toBe('TASK_TIMEOUT');
  opening.open();
  await settle();
  await app.close();
  expect(log).toEqual(['closed']);
});

test('a load that fails does not cancel a callback that another load has joined', async () => {
  const { part } = world();
  const [connecting, failing] = [gate(), gate()];
  let signal: AbortSignal;
  const Shared = part('Shared', [], { init: (it) => ((signal = it.signal), connecting.pass()) });
  const SharedModule = moduleOf({ providers: [Shared], exports: [Shared] });
  const Bad = part('Bad', [], { init: () => failing.pass().then(() => Promise.reject('no')) });
  const { startup } = await start([]);
  const bad = startup.load(() => moduleOf({ imports: [SharedModule], providers: [Bad] }));
  await connecting.reached;
  const good = startup.load(() => SharedModule);
  await settle();
  failing.open();
  await rejection(bad);
  const wasAborted = signal!.aborted;
  connecting.open();
  await good;
  expect(wasAborted).toBe(false);
});

test("an event from a lazy module's own initialisation reaches each listener once", async () => {
  const { log, part, Db } = world();
  const publish = () => (log.push('published'), publisher.publishEvent(new Ping()));
  const Early = part('Early', [], { init: publish });
  const Index = part('Index', [Early], { init: () => settle() });
  const Last = part('Last', [Index], { init: publish });
  const Constructed = {
    provide: 'constructed',
    useFactory: () => (log.push('factory'), publish()),
  };
  const Lazy = moduleOf({ providers: [Early, Index, Last, Constructed] });
  const { app, startup } = await start([Db]);
  const publisher = app.get(ApplicationEventPublisher);
  await Promise.all([startup.load(() => Lazy), settle().then(() => startup.load(() => Lazy))]);
  await startup.load(() => Lazy);
  const count = (line: string) => log.filter((it) => it === line).length;
  // An early Nest 11 calls the factory at each load, so the number of events differs.
  expect(count('published')).toBe(2 + count('factory'));
  for (const name of ['Db', 'Early', 'Index', 'Last'])
    expect(count(`${name} heard`)).toBe(count('published'));
});

test('a listener that throws on an event which it missed is logged, and its module still loads', async () => {
  const { log, part, Db } = world();
  const Index = part('Index', [], { init: () => publisher.publishEvent(new Ping()) });
  const onPing = () => Promise.reject(new Error('No such book'));
  const decorators = { init: PostConstruct(), onPing: EventListener(Ping) };
  const Mailer = providerOf('Mailer', [Index], { init() {}, onPing }, decorators);
  const Lazy = moduleOf({ providers: [Mailer, Index] });
  const { app, startup, logs } = await start([Db]);
  const publisher = app.get(ApplicationEventPublisher);
  await startup.load(() => Lazy);
  expect(problemsIn(logs)).toEqual([expect.stringMatching(/Mailer\.onPing[^]*No such book/)]);
  expect(log).toContain('Index heard');
});

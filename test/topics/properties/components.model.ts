// Plays a random scenario on a fake clock, and records what happens. `components.spec.ts` has the rules.
import { jest } from '@jest/globals';
import { Global, Injectable, Scope } from '@nestjs/common';
import fc from 'fast-check';
import {
  ApplicationRunner,
  BackgroundService,
  Lifecycle,
  PostConstruct,
  PreDestroy,
  SmartLifecycle,
} from 'nestjs-startup';
import { setImmediate } from 'node:timers/promises';
import { create, moduleOf, providerOf } from '../../support/app.js';
import { runCleanups } from '../../support/cleanup.js';
import { aborted, never, watch } from '../../support/gates.js';

const TIMEOUT = 1000;
/** A `late` callback ends in the pause before its next attempt, and the later ones in or after that. */
const DURATIONS = { slow: 10, late: 1.1 * TIMEOUT, later: 2.05 * TIMEOUT, latest: 30 * TIMEOUT };

const outcomes = fc.array(
  fc.oneof(
    { weight: 3, arbitrary: fc.constantFrom('at once', 'slow') },
    { weight: 2, arbitrary: fc.constantFrom('fails', 'hangs', 'late', 'later', 'latest') },
  ),
  { maxLength: 3 },
);

export const scenarios = fc.record({
  nodes: fc.array(
    fc.record({
      injects: fc.array(fc.nat(), { maxLength: 2 }),
      home: fc.constantFrom('app', 'app', 'app', 'lazy', 'transient'),
      kind: fc.constantFrom(
        'smart',
        'smart',
        'intake',
        'manual',
        'plain',
        'service',
        'phased service',
      ),
      phase: fc.integer({ min: -1, max: 1 }),
      optional: fc.constantFrom<boolean | 'retry'>(false, false, true, 'retry'),
      retries: fc.constantFrom(0, 0, 1),
      takesSignal: fc.boolean(),
      /** What each call of a method does. Calls past the end of a list succeed at once. */
      init: fc.oneof(fc.constant([]), fc.constant([]), outcomes),
      start: outcomes,
      stop: outcomes,
      /** What each run of a service does. Runs past the end of the list obey their signal. */
      run: fc.array(fc.constantFrom('obeys', 'crashes', 'crashes', 'returns', 'ignores'), {
        maxLength: 3,
      }),
    }),
    { minLength: 1, maxLength: 6, size: 'max' },
  ),
  /** The first runner makes this call, and awaits it. */
  inRunner: fc.constantFrom(undefined, undefined, 'start', 'stop', 'load', 'start one', 'stop one'),
  calls: fc.array(
    fc.record({
      name: fc.constantFrom(
        'start',
        'stop',
        'start one',
        'start one',
        'stop one',
        'stop one',
        'load',
        'load',
        'resolve',
        'close',
      ),
      node: fc.nat(),
      after: fc.constantFrom(0, 0, 5, 1.5 * TIMEOUT, 50 * TIMEOUT),
    }),
    { maxLength: 8, size: 'max' },
  ),
});

export type Scenario = typeof scenarios extends fc.Arbitrary<infer T> ? T : never;

/** Anything that takes time. Its ends are counted on one logical clock. */
export interface Span {
  name: string;
  begin: number;
  end: number;
}

/** One call of a component's method. */
export interface Callback extends Span {
  node: number;
  instance: object;
  outcome: string;
  attempt: number | undefined;
  /** Whether every signal that a `run` or a successful `start` of this instance was given had aborted. */
  sawSignalsAborted: boolean;
}

export async function play({ nodes, inRunner, calls: script }: Scenario) {
  let clock = 0;
  const callbacks: Callback[] = [];
  const calls: Array<Span & { node?: number; error?: any }> = [];
  const signals = new Map<object, AbortSignal[]>();
  const after = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

  const method = (node: number, name: string) =>
    function (this: object, ...[context]) {
      const count = callbacks.filter((it) => it.node === node && it.name === name).length;
      const outcome = nodes[node][name]?.[count] ?? (name === 'run' ? 'obeys' : 'at once');
      const given = signals.get(this) ?? signals.set(this, []).get(this)!;
      const callback = {
        name,
        node,
        outcome,
        instance: this,
        attempt: context?.attempt,
        begin: ++clock,
        end: Infinity,
        sawSignalsAborted: given.every((it) => it.aborted),
      };
      callbacks.push(callback);
      const finish = () => {
        callback.end = ++clock;
        if (outcome === 'fails' || outcome === 'crashes')
          throw new Error(`${name} of N${node} broke`);
        if (name === 'start' && nodes[node].takesSignal) given.push(context.signal);
      };
      if (name === 'run') given.push(context.signal);
      if (outcome === 'obeys')
        return aborted(context.signal)
          .then(() => after(3))
          .then(finish);
      if (outcome === 'ignores')
        return aborted(context.signal)
          .then(() => after(DURATIONS.latest))
          .then(finish);
      if (outcome === 'hangs') return never();
      return outcome === 'at once' ? finish() : after(DURATIONS[outcome] ?? 3).then(finish);
    };

  /** A node injects earlier ones that it can reach: the app's own, and those of its lazy module. */
  const needs = nodes.map(({ injects, home }, index) =>
    injects
      .map((it) => it % index)
      .filter((it) => nodes[it]?.home === 'app' || (home === 'lazy' && nodes[it]?.home === home)),
  );
  const types: any[] = [];
  nodes.forEach(({ kind, home, phase, optional, retries }, index) => {
    const task = { timeout: TIMEOUT, optional: !!optional, retry: { retries, delay: TIMEOUT } };
    const options = {
      ...task,
      optional,
      phase,
      intake: kind === 'intake',
      autoStartup: kind !== 'manual',
    };
    const service = BackgroundService({
      phase,
      intake: kind === 'service',
      retry: { delay: TIMEOUT },
    });
    const names = ['init', 'destroy', 'start', 'stop', 'run'];
    const methods = Object.fromEntries(names.map((name) => [name, method(index, name)]));
    const injected = needs[index].map((it) => types[it]);
    types[index] = providerOf(`N${index}`, injected, methods, {
      '': kind.endsWith('service')
        ? service
        : kind === 'plain'
          ? Lifecycle()
          : SmartLifecycle(options),
      init: PostConstruct(task),
      destroy: PreDestroy(),
    });
    if (home === 'transient') Injectable({ scope: Scope.TRANSIENT })(types[index]);
  });
  const typesIn = (...homes: string[]) => types.filter((_, at) => homes.includes(nodes[at].home));

  const record = (name: string, act: () => Promise<unknown>, node?: number) => {
    const call = { name, node, begin: ++clock, end: Infinity, error: undefined };
    calls.push(call);
    return act()
      .catch((error) => (call.error = error))
      .then(() => (call.end = ++clock));
  };
  const runnerOf = (name: string, order: number, run: () => unknown) =>
    providerOf(name, [], { run }, { '': ApplicationRunner({ order }) });
  const migration = (home: string) =>
    runnerOf('Migration', 2, () => record(`${home} runner`, () => after(20)));
  const Lazy = moduleOf({ providers: [...typesIn('lazy'), migration('lazy')] });

  const makeCall = (name: string, node = 0) => {
    const transients = typesIn('transient');
    if (name === 'load') return record(name, () => startup.load(() => Lazy));
    if (name === 'resolve')
      return record(name, () => startup.resolve(transients[node % transients.length] ?? First));
    if (name.endsWith(' one')) {
      const index = node % nodes.length;
      const handle = startup.components().find((it) => it.name === `N${index}`);
      return (
        handle &&
        nodes[index].home !== 'transient' &&
        record(name, () => handle[name.split(' ')[0]](), index)
      );
    }
    if (name !== 'close') return record(name, () => startup[name]());
    if (calls.some((it) => it.name === 'close')) return;
    // This stands for a request that is in flight when shutdown begins.
    void record('request', () => startup.track('request', () => after(TIMEOUT / 2)));
    return record(name, () => app.close());
  };
  const First = runnerOf('First', 1, () => inRunner && makeCall(inRunner));

  const shared = typesIn('app', 'transient');
  const Shared = moduleOf({ providers: shared, exports: shared });
  Global()(Shared);
  const shutdown = { drainTimeout: 5 * TIMEOUT, phaseTimeout: 5 * TIMEOUT };
  const created = await create(
    { imports: [Shared], providers: [First, migration('app')] },
    { timeout: 100 * TIMEOUT, shutdown },
  );
  const { module: app, startup, logs } = created;

  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
  const runUntil = async (isDone: () => boolean) => {
    for (let turn = 0; turn < 5000; turn++) {
      await setImmediate();
      if (isDone()) return;
      jest.advanceTimersToNextTimer();
    }
    throw new Error('It never finished.');
  };
  const pass = (ms: number) => {
    const timer = watch(after(ms));
    return runUntil(() => timer.settled);
  };

  const init = watch(app.init());
  await runUntil(() => init.settled);
  for (const { name, node, after: pause } of init.error ? [] : script) {
    if (pause > 0) await pass(pause);
    void makeCall(name, node);
  }
  await pass(200 * TIMEOUT);
  const restedAt = ++clock;
  const states = new Map(startup.components().map(({ name, state }) => [name, state]));
  void makeCall('close');
  await runUntil(() => calls.every(({ end }) => end < Infinity) && jest.getTimerCount() === 0);
  jest.useRealTimers();
  await runCleanups();
  return { callbacks, calls, needs, logs, restedAt, states, hasStarted: !init.error };
}

export type Played = Awaited<ReturnType<typeof play>>;

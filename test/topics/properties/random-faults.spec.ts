// Seeded property tests. FUZZ_RUNS=10000 is the long mode; FUZZ_SEED picks other cases.
import { expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import {
  PostConstruct,
  PreDestroy,
  ApplicationRunner,
  Lifecycle,
  SmartLifecycle,
} from 'nestjs-startup';
import { setImmediate } from 'node:timers/promises';
import { create, moduleOf, providerOf } from '../../support/app.js';
import { runCleanups } from '../../support/cleanup.js';
import { watch } from '../../support/gates.js';

const numRuns = Number(process.env.FUZZ_RUNS ?? 400);
const seed = Number(process.env.FUZZ_SEED ?? 1);

const UP = ['init', 'onModuleInit', 'onApplicationBootstrap', 'start', 'run'];
const DOWN = ['stop', 'destroy', 'onModuleDestroy'];
const TIMEOUT = 1000;

const scenarios = fc.record({
  nodes: fc.array(
    fc.record({
      injects: fc.array(fc.nat(), { maxLength: 3 }),
      methods: fc.subarray([
        'init',
        'destroy',
        'onModuleInit',
        'onModuleDestroy',
        'onApplicationBootstrap',
        'run',
      ]),
      lifecycle: fc.constantFrom('none', 'smart', 'smart', 'intake', 'plain'),
      phase: fc.integer({ min: -2, max: 2 }),
      /** 0 is a callback that returns no promise. */
      takes: fc.constantFrom(0, 0, 1, 3, 10),
      newModule: fc.boolean(),
      global: fc.boolean(),
    }),
    { minLength: 1, maxLength: 10, size: 'max' },
  ),
  concurrency: fc.option(fc.integer({ min: 1, max: 3 }), { nil: undefined }),
  parallelNestHooks: fc.boolean(),
  faults: fc.array(
    fc.record({
      kind: fc.constantFrom('throw', 'reject', 'hang', 'late', 'close'),
      atCall: fc.nat(45),
    }),
    { minLength: 1, maxLength: 2 },
  ),
});

type Scenario = typeof scenarios extends fc.Arbitrary<infer T> ? T : never;

interface Call {
  node: number;
  method: string;
  begin: number;
  /** When it ended or, if it hangs or is late, when it was given up on at the earliest. */
  end: number;
  succeeded: boolean;
  isLate: boolean;
}

async function play({ nodes, faults, ...options }: Scenario) {
  const calls: Call[] = [];
  let clock = 0;
  let closing: ReturnType<typeof watch> | undefined;
  const close = () => (closing ??= watch(app.close()));

  const callback = (node: number, method: string) => () => {
    const kind = faults.find(({ atCall }) => atCall === calls.length)?.kind;
    const call = {
      node,
      method,
      begin: ++clock,
      end: Infinity,
      succeeded: false,
      isLate: kind === 'late',
    };
    calls.push(call);
    const finish = (succeeded: boolean) => {
      Object.assign(call, { end: Math.min(call.end, ++clock), succeeded });
      if (!succeeded) throw new Error('injected');
    };
    const after = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
    if (kind === 'close') close();
    if (kind === 'hang' || kind === 'late') call.end = ++clock;
    if (kind === 'hang') return new Promise(() => {});
    if (kind === 'late') return after(100 * TIMEOUT).then(() => finish(true));
    if (kind === 'throw') return finish(false);
    const { takes } = nodes[node];
    return takes === 0 && kind !== 'reject'
      ? finish(true)
      : after(takes).then(() => finish(kind !== 'reject'));
  };

  const needs = nodes.map(({ injects }, index) =>
    index === 0 ? [] : injects.map((n) => n % index),
  );
  const groups: Array<{ providers: any[]; global: boolean }> = [];
  nodes.forEach(({ methods, lifecycle, phase, newModule, global }, index) => {
    const names = [...methods, ...(lifecycle === 'none' ? [] : ['start', 'stop'])];
    const decorators = Object.entries({
      init: PostConstruct({ timeout: TIMEOUT }),
      destroy: PreDestroy(),
      run: ApplicationRunner({ timeout: TIMEOUT }),
      '':
        lifecycle === 'plain'
          ? Lifecycle()
          : SmartLifecycle({ phase, intake: lifecycle === 'intake', timeout: TIMEOUT }),
    }).filter(([key]) => names.includes(key || 'start'));
    const implementations = Object.fromEntries(names.map((name) => [name, callback(index, name)]));
    const useClass = providerOf(
      `N${index}`,
      needs[index].map(String),
      implementations,
      Object.fromEntries(decorators),
    );
    if (newModule || index === 0) groups.push({ providers: [], global });
    groups.at(-1)!.providers.push({ provide: String(index), useClass });
  });
  const imports: any[] = [];
  for (const { providers, global } of groups) {
    imports.push({
      module: moduleOf({ imports: [...imports], providers, exports: providers }),
      global,
    });
  }

  const shutdown = { drainTimeout: TIMEOUT, phaseTimeout: TIMEOUT };
  const { module: app } = await create(
    { imports },
    { ...options, timeout: 10 * TIMEOUT, shutdown },
  );
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
  const runOut = async (isDone: () => boolean) => {
    for (let turn = 0; turn < 2000; turn++) {
      await setImmediate();
      if (isDone()) return;
      jest.advanceTimersToNextTimer();
    }
    throw new Error('It never finished.');
  };
  const init = watch(app.init());
  await runOut(() => init.settled);
  close();
  await runOut(() => closing!.settled && jest.getTimerCount() === 0);
  jest.useRealTimers();
  await runCleanups();
  return { calls, needs, init, closing: closing! };
}

function violations(
  { nodes, faults }: Scenario,
  { calls, needs, init, closing }: Awaited<ReturnType<typeof play>>,
) {
  const found: string[] = [];
  const check = (holds: unknown, what: string) => holds || found.push(what);
  const all = (node: number, method: string) =>
    calls.filter((it) => it.node === node && it.method === method);
  const one = (node: number, method: string): Call | undefined => all(node, method)[0];
  const below = (node: number): number[] => [
    ...new Set(needs[node].flatMap((need) => [need, ...below(need)])),
  ];
  const isIntake = (node: number) => nodes[node].lifecycle === 'intake';
  // What succeeds after it was given up on is undone then, which is out of order by its nature.
  const isLate = (node: number) =>
    calls.some((it) => it.node === node && it.isLate && UP.includes(it.method));
  const inTime = calls.filter((it) => !(DOWN.includes(it.method) && isLate(it.node)));

  check(!closing.error, 'close() rejected');
  const wasDisturbed = faults.some(({ atCall }) => UP.includes(calls[atCall]?.method));
  check(Boolean(init.error) === wasDisturbed, `init() ended with ${init.error}`);

  nodes.forEach(({ methods }, node) => {
    for (const method of [...UP, ...DOWN])
      check(all(node, method).length <= 1, `${node}.${method} ran twice`);
    check(
      Boolean(one(node, 'start')?.succeeded) === Boolean(one(node, 'stop')),
      `${node}: start and stop do not pair`,
    );
    if (methods.includes('init') && methods.includes('destroy')) {
      check(
        Boolean(one(node, 'init')?.succeeded) === Boolean(one(node, 'destroy')),
        `${node}: init and destroy do not pair`,
      );
    }
    check(
      methods.includes('onModuleDestroy') === Boolean(one(node, 'onModuleDestroy')),
      `${node}: onModuleDestroy was missed`,
    );
  });

  for (const call of calls.filter(({ method }) => UP.includes(method))) {
    for (const need of below(call.node)) {
      const awaited = nodes[need].methods.filter(
        (method) => method === 'init' || method === 'onModuleInit',
      ) as string[];
      const isOrdered =
        nodes[need].lifecycle !== 'none' && (!isIntake(need) || isIntake(call.node));
      if (call.method === 'start' && isOrdered) awaited.push('start');
      for (const method of awaited) {
        const earlier = one(need, method);
        check(
          earlier?.succeeded && earlier.end < call.begin,
          `${call.node}.${call.method} began before ${need}.${method} ended`,
        );
      }
    }
  }

  for (const call of inTime.filter(({ method }) => DOWN.includes(method))) {
    for (const user of inTime.filter((it) => it !== call && below(it.node).includes(call.node))) {
      // After a rollback, close() calls the hooks that Nest would, of providers that were never up.
      if (init.error && user.method === 'onModuleDestroy') continue;
      const mayFollow =
        call.method === 'stop' &&
        (user.method === 'stop'
          ? isIntake(call.node) && !isIntake(user.node)
          : DOWN.includes(user.method));
      check(
        mayFollow || user.end < call.begin,
        `${call.node}.${call.method} began before ${user.node}.${user.method} ended`,
      );
    }
  }
  return found;
}

test(
  'whatever fails, hangs, comes late or closes: order holds, starts and stops pair, and nothing is left',
  () =>
    fc.assert(
      fc.asyncProperty(scenarios, async (scenario) => {
        expect(violations(scenario, await play(scenario))).toEqual([]);
      }),
      { numRuns, seed },
    ),
  numRuns * 300,
);

// Seeded, as random-faults.spec.ts is, over cycles, async factories, a lazy module and a real server.
import { expect, test } from '@jest/globals';
import { Controller, forwardRef, Get } from '@nestjs/common';
import fc from 'fast-check';
import { PostConstruct, PreDestroy } from 'nestjs-startup';
import { get } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import { create, moduleOf, providerOf } from '../../support/app.js';
import { runCleanups } from '../../support/cleanup.js';
import { gate, watch } from '../../support/gates.js';

const numRuns = Number(process.env.FUZZ_RUNS ?? 150);
const seed = Number(process.env.FUZZ_SEED ?? 1);

const scenarios = fc.record({
  nodes: fc.array(
    fc.record({
      /** A `pair` injects the node before it, which injects it back. */
      kind: fc.constantFrom('class', 'class', 'factory', 'pair'),
      injects: fc.array(fc.nat(), { maxLength: 2 }),
      turns: fc.constantFrom(0, 1, 4),
    }),
    { minLength: 2, maxLength: 8, size: 'max' },
  ),
  lazy: fc.nat(3),
  requests: fc.array(fc.record({ turns: fc.nat(20), leaves: fc.boolean() }), { maxLength: 3 }),
  faults: fc.array(fc.record({ kind: fc.constantFrom('reject', 'close'), atCall: fc.nat(18) }), {
    maxLength: 2,
  }),
});

type Scenario = typeof scenarios extends fc.Arbitrary<infer T> ? T : never;

function graphOf({ nodes, lazy }: Scenario) {
  const eager = Math.max(1, nodes.length - lazy);
  const needs = nodes.map(({ injects }, index) =>
    index === 0 ? [] : injects.map((n) => n % index),
  );
  const partners = new Map<number, number>();
  nodes.forEach(({ kind }, index) => {
    if (kind !== 'pair' || index === eager || nodes[index - 1]?.kind !== 'class') return;
    partners.set(index, index - 1).set(index - 1, index);
    needs[index] = needs[index].filter((need) => need !== index - 1);
  });
  const below = (node: number) => {
    const found = new Set([node]);
    for (const at of found)
      for (const next of [...needs[at], partners.get(at) ?? at]) found.add(next);
    return [...found].filter((it) => it !== node && it !== partners.get(node));
  };
  return { eager, needs, partners, below };
}

async function play(scenario: Scenario) {
  const { nodes, requests, faults } = scenario;
  const { eager, needs, partners } = graphOf(scenario);
  const calls: Array<{ name: string; begin: number; end: number; succeeded: boolean }> = [];
  let clock = 0;
  let created: Awaited<ReturnType<typeof create>> | undefined;
  let closing: ReturnType<typeof watch> | undefined;
  const close = () => created && (closing ??= watch(created.app.close()));

  async function step(name: string, turns: number, begun?: () => unknown) {
    const kind = faults.find(({ atCall }) => atCall === calls.length)?.kind;
    const call = { name, begin: ++clock, end: Infinity, succeeded: false };
    calls.push(call);
    if (kind === 'close') close();
    await begun?.();
    for (let turn = 0; turn < turns; turn++) await setImmediate();
    Object.assign(call, { end: ++clock, succeeded: kind !== 'reject' });
    if (kind === 'reject') throw new Error('injected');
  }

  const providers = nodes.map(({ kind, turns }, index) => {
    const [open, shut] = ['open', 'shut'].map((it) => () => step(`${index} ${it}`, turns));
    const [provide, inject] = [`N${index}`, needs[index].map((need) => `N${need}`)];
    if (kind === 'factory')
      return { provide, inject, useFactory: () => open().then(() => ({ onModuleDestroy: shut })) };
    const back = partners.has(index) ? [forwardRef(() => `N${partners.get(index)}`)] : [];
    const decorators = { open: PostConstruct(), shut: PreDestroy() };
    return {
      provide,
      useClass: providerOf(provide, [...inject, ...back], { open, shut }, decorators),
    };
  });
  const arrivals = requests.map(() => gate());
  const routes = requests.map(({ turns }, index) => {
    const handle = () => step(`request ${index}`, turns, arrivals[index].pass);
    return providerOf('Api', [], { handle }, { '': Controller(), handle: Get(`${index}`) });
  });
  const own = providers.slice(0, eager);
  const shared = { module: moduleOf({ providers: own, exports: own }), global: true };

  const answers: Array<Promise<unknown>> = [];
  let startError: any;
  try {
    created = await create({ imports: [shared], controllers: routes });
    await created.app.listen(0, '127.0.0.1');
    const port = created.app.getHttpServer().address()?.port;
    const loading = watch(
      created.startup.load(() => moduleOf({ providers: providers.slice(eager) })),
    );
    await Promise.all(
      requests.map(async ({ leaves }, index) => {
        const request = get({ host: '127.0.0.1', port, path: `/${index}`, agent: false });
        answers[index] = new Promise((resolve) => {
          request
            .on('response', (response) => resolve(response.resume().statusCode))
            .on('error', resolve);
        });
        await Promise.race([arrivals[index].reached, answers[index]]);
        if (leaves) request.destroy();
      }),
    );
    close();
    for (const arrival of arrivals) arrival.open();
    await loading.done;
  } catch (error) {
    startError = error;
  }
  await close()?.done;
  await runCleanups();
  return { calls, startError, closeError: closing?.error, answers: await Promise.all(answers) };
}

function violations(
  scenario: Scenario,
  { calls, startError, closeError, answers }: Awaited<ReturnType<typeof play>>,
) {
  const { eager, below } = graphOf(scenario);
  const found: string[] = [];
  const check = (holds: unknown, what: string) => holds || found.push(what);
  const call = (name: string) => calls.find((it) => it.name === name);
  const isFactory = (node: number) => scenario.nodes[node].kind === 'factory';

  // A documented limit: Nest gives us nothing of a lazy module that it has failed to construct.
  const isUnbuilt = scenario.nodes.some(
    (_, node) => node >= eager && isFactory(node) && call(`${node} open`)?.succeeded === false,
  );

  check(!closeError, 'close() rejected');
  check(!startError || /injected|closed/.test(startError.message), `startup: ${startError}`);
  check(new Set(calls.map(({ name }) => name)).size === calls.length, 'something ran twice');
  scenario.nodes.forEach((_, node) => {
    const [open, shut] = [call(`${node} open`), call(`${node} shut`)];
    if (node >= eager && isUnbuilt) return;
    check(Boolean(open?.succeeded) === Boolean(shut), `${node}: open and shut do not pair`);
    for (const need of below(node)) {
      // Nest runs every factory before any initialiser.
      const earlier = call(`${need} open`);
      if (open && !isFactory(node))
        check(earlier?.succeeded && earlier.end < open.begin, `${node} opened before ${need}`);
      if (shut)
        check(shut.end < (call(`${need} shut`)?.begin ?? Infinity), `${need} shut before ${node}`);
    }
  });
  scenario.requests.forEach(({ leaves }, index) => {
    const handler = call(`request ${index}`);
    if (!handler) return;
    check(
      leaves || answers[index] === (handler.succeeded ? 200 : 500),
      `request ${index} was lost`,
    );
    for (let node = 0; node < eager; node++) {
      const isOpen =
        call(`${node} open`)!.end < handler.begin && handler.end < call(`${node} shut`)!.begin;
      check(isOpen, `request ${index} met ${node} closed`);
    }
  });
  return found;
}

test(
  'whatever fails or closes: what opened is shut once, in order, and after the last request',
  () =>
    fc.assert(
      fc.asyncProperty(scenarios, async (scenario) => {
        expect(violations(scenario, await play(scenario))).toEqual([]);
      }),
      { numRuns, seed },
    ),
  numRuns * 1000,
);

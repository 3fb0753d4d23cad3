// A seeded property test. FUZZ_RUNS=10000 is the long mode; FUZZ_SEED picks other cases.
import { expect, test } from '@jest/globals';
import { Controller, Global, Module, Scope, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import fc from 'fast-check';
import { StartupModule } from 'nestjs-startup';
import { moduleOf, providerOf } from '../../support/app.js';
import { HOOKS } from '../../support/hooks.js';

const numRuns = Number(process.env.FUZZ_RUNS ?? 200);
const seed = Number(process.env.FUZZ_SEED ?? 1);

const graphs = fc.array(
  fc.record({
    global: fc.boolean(),
    imports: fc.array(fc.nat(), { maxLength: 3 }),
    members: fc.array(
      fc.record({
        kind: fc.constantFrom(
          'class',
          'class',
          'class',
          'factory',
          'transient',
          'controller',
          'guard',
        ),
        injects: fc.array(fc.nat(), { maxLength: 2 }),
        hooks: fc.oneof(fc.constant(HOOKS), fc.subarray(HOOKS)),
        listedFirst: fc.boolean(),
      }),
      { maxLength: 5 },
    ),
  }),
  { minLength: 1, maxLength: 5 },
);

type Graph = typeof graphs extends fc.Arbitrary<infer T> ? T : never;

/** The calls of each hook, and what each instance injects. A transient is named for its user. */
async function play(graph: Graph, own: any) {
  const calls = new Map<string, any[]>(HOOKS.map((hook) => [hook, []]));
  const classOf = (id: string, injects: string[], hooks: string[]) => {
    class Member {
      id = id;
      needs: any[];
      constructor(...needs: any[]) {
        this.needs = needs;
        needs.forEach(
          (need) => need.id.startsWith('transient') && (need.id = `${need.id} of ${id}`),
        );
      }
      canActivate() {}
    }
    for (const hook of hooks) {
      Member.prototype[hook] = function () {
        calls.get(hook)!.push(this);
      };
    }
    Reflect.defineMetadata('design:paramtypes', injects, Member);
    return Member;
  };
  const built: Array<{ type: any; global: boolean; exports: string[] }> = [];
  for (const [at, { global, imports, members }] of graph.entries()) {
    const imported = at === 0 ? [] : [...new Set(imports.map((n) => built[n % at]))];
    const visible = [...imported, ...built.filter((it) => it.global)].flatMap((it) => it.exports);
    const [providers, controllers, exports]: any[][] = [[], [], []];
    members.forEach(({ kind, injects, hooks, listedFirst }, index) => {
      const id = `${kind} ${at}.${index}`;
      // Releases of Nest differ in whether they construct a transient for a transient.
      const choices = [...visible, ...exports].filter(
        (it) => kind !== 'transient' || !it.startsWith(kind),
      );
      const inject = choices.length
        ? [...new Set(injects.map((n) => choices[n % choices.length]))]
        : [];
      const type = classOf(id, inject, hooks);
      if (kind === 'controller' || kind === 'guard') {
        const controller = kind === 'guard' ? providerOf('Guarded', [], {}) : type;
        if (kind === 'guard') UseGuards(type)(controller);
        Controller()(controller);
        return void controllers.push(controller);
      }
      const scope = kind === 'transient' ? Scope.TRANSIENT : Scope.DEFAULT;
      const how =
        kind === 'factory'
          ? { inject, useFactory: (...all) => new type(...all) }
          : { useClass: type, scope };
      providers[listedFirst ? 'unshift' : 'push']({ provide: id, ...how });
      exports.push(id);
    });
    const type = classOf(`module ${at}`, [], HOOKS);
    Module({ imports: imported.map((it) => it.type), providers, controllers, exports })(type);
    if (global) Global()(type);
    built.push({ type, global, exports });
  }
  const root = moduleOf({ imports: [own, ...built.map((it) => it.type)] });
  await (
    await NestFactory.createApplicationContext(root, { logger: false, abortOnError: false })
  ).close();
  return calls;
}

const injects = (user, other): boolean =>
  user.needs.some((need) => need.id === other.id || injects(need, other));

/** Nest's order, with whatever a call must wait for moved to just before it. */
function expected(bare: any[], waitsFor: (a, b) => boolean) {
  const order = new Set<any>();
  for (const call of bare) {
    const due = bare.filter((it) => !order.has(it) && (it === call || waitsFor(call, it)));
    while (due.length > 0) {
      const free = due.findIndex((it) => !due.some((other) => waitsFor(it, other)));
      order.add(due.splice(free, 1)[0]);
    }
  }
  return [...order];
}

test(
  "all five hooks are called in bare Nest's order, but for dependencies",
  () =>
    fc.assert(
      fc.asyncProperty(graphs, async (graph) => {
        const bare = await play(graph, moduleOf({}));
        const ours = await play(graph, StartupModule.forRoot({ args: [] }));
        const rules = { onModuleInit: injects, onModuleDestroy: (a, b) => injects(b, a) };
        for (const hook of HOOKS) {
          const names = (calls: any[]) => calls.map(({ id }) => `${hook} ${id}`);
          expect(names(ours.get(hook)!)).toEqual(
            names(expected(bare.get(hook)!, rules[hook] ?? (() => false))),
          );
        }
      }),
      { numRuns, seed },
    ),
  numRuns * 300,
);

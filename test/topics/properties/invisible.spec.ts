// Random controllers answer the same on bare Nest, with the module, and with `awaitCalls`.
import { expect, test } from '@jest/globals';
import {
  Catch,
  Controller,
  Get,
  HttpException,
  Injectable,
  Scope,
  SetMetadata,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_GUARD, Reflector } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import fc from 'fast-check';
import { StartupModule } from 'nestjs-startup';
import { get } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import { NEVER, throwError } from 'rxjs';
import { problemsIn, providerOf, recordingLogger } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { never } from '../../support/gates.js';

const numRuns = Math.ceil(Number(process.env.FUZZ_RUNS ?? 150) / 5);
const seed = Number(process.env.FUZZ_SEED ?? 1);

const scopes = fc.constantFrom(Scope.DEFAULT, Scope.TRANSIENT, Scope.REQUEST);

const enhancers = fc.record({
  kind: fc.constantFrom('guard', 'interceptor', 'filter'),
  /** `streams` and `hangs` answer and never settle. `delegates` has another provider do that. */
  act: fc.constantFrom(
    'passes',
    'passes',
    'refuses',
    'throws',
    'answers',
    'streams',
    'hangs',
    'delegates',
  ),
  isAsync: fc.boolean(),
  scope: fc.option(scopes),
});

const plain = fc.constantFrom(
  'replace',
  'replaceAsync',
  'inherit',
  'inheritByName',
  'table',
  'role',
);

const scenarios = fc.record({
  isFastify: fc.boolean(),
  controllers: fc.array(
    fc.record({
      scope: scopes,
      isInherited: fc.boolean(),
      service: fc.record({ scope: scopes, decorators: fc.array(plain, { maxLength: 3 }) }),
      routes: fc.array(
        fc.record({
          decorators: fc.array(fc.oneof(plain, enhancers), { maxLength: 4 }),
          /** How many of those are applied after `@Get()`. */
          afterGet: fc.nat(2),
          throws: fc.boolean(),
        }),
        { minLength: 2, maxLength: 4 },
      ),
    }),
    { minLength: 2, maxLength: 3 },
  ),
});

type Scenario = typeof scenarios extends fc.Arbitrary<infer T> ? T : never;
type Enhancer = typeof enhancers extends fc.Arbitrary<infer T> ? T : never;

function answer(host, text: string) {
  const reply = host.switchToHttp().getResponse();
  reply.hijack?.();
  const response = reply.raw ?? reply;
  if (!response.headersSent) response.writeHead(418).end(text);
}

function enhancerOf({ kind, act, isAsync, scope }: Enhancer, responder: () => any) {
  const refusal = new HttpException(`refused by a ${kind}`, 402);
  const acts = {
    passes: (host, next) => (kind === 'filter' ? answer(host, 'caught') : (next?.handle() ?? true)),
    refuses: (host) =>
      kind === 'filter' ? answer(host, 'no') : kind !== 'guard' && throwError(() => refusal),
    throws(host) {
      if (kind === 'filter') return answer(host, 'no'); // Nothing would catch a filter's error.
      throw refusal;
    },
    answers: (host) => (answer(host, kind), acts.refuses(host)),
    streams: (host) => (answer(host, kind), NEVER),
    hangs: (host) => (answer(host, kind), never()),
    // Only a filter's own `catch` is known to be for the answer.
    delegates: (host) => (kind === 'filter' ? acts.hangs(host) : responder().respond(host)),
  };
  const run = (first, second) =>
    kind === 'filter' ? acts[act](second, null) : acts[act](first, second);
  const [key, use] = (
    {
      guard: ['canActivate', UseGuards],
      interceptor: ['intercept', UseInterceptors],
      filter: ['catch', UseFilters],
    } as const
  )[kind];
  const method = isAsync
    ? async (first, second) => (await setImmediate(), run(first, second))
    : run;
  const type = providerOf(
    kind,
    [],
    { [key]: method },
    { '': Injectable({ scope: scope ?? undefined }) },
  );
  if (kind === 'filter') Catch()(type);
  return use(scope === null ? new type() : type);
}

/** New classes each time, because `awaitCalls` changes those that it is given. */
function appOf({ controllers }: Scenario, responder: () => any) {
  const [table, reflector] = [new WeakSet(), new Reflector()];
  const passOn = (inner) =>
    function (this: unknown, ...args) {
      return inner.apply(this, args);
    };
  const replacing = (replace) => (_, key, descriptor) =>
    void (descriptor.value = replace(descriptor.value, key));
  const decorators = {
    replace: replacing(passOn),
    replaceAsync: replacing(
      (inner) =>
        async function (this: unknown, ...args) {
          return inner.apply(this, args);
        },
    ),
    inherit: replacing((inner) => Object.setPrototypeOf(passOn(inner), inner)),
    inheritByName: replacing((inner, key) => {
      const { [key]: method } = {
        [key](...args) {
          return inner.apply(this, args);
        },
      };
      return Object.setPrototypeOf(method, inner);
    }),
    table: (_, __, { value }) => void table.add(value),
    role: SetMetadata('role', 'admin'),
  };
  function define({ prototype }, key: string, value, stack: any[]) {
    const descriptor = { value, configurable: true, writable: true };
    for (const decorate of stack) decorate(prototype, key, descriptor);
    Object.defineProperty(prototype, key, descriptor);
  }
  const decoratorOf = (it) => (typeof it === 'string' ? decorators[it] : enhancerOf(it, responder));
  const describe = (method) =>
    `${method.name} ${method.length} ${reflector.get('role', method)} ${String(method)}`;

  const guard = {
    canActivate(context) {
      const [handler, reply] = [context.getHandler(), context.switchToHttp().getResponse()];
      const { prototype } = context.getClass();
      const key = ['r0', 'r1', 'r2', 'r3'].find((it) => prototype[it] === handler);
      (reply.raw ?? reply).setHeader('x-handler', `${key} ${reflector.get('role', handler)}`);
      return !table.has(handler);
    },
  };
  const made = controllers.map(({ scope, isInherited, service, routes }, index) => {
    const Service = providerOf('Service', [], {}, { '': Injectable({ scope: service.scope }) });
    define(Service, 'find', async (id) => id, service.decorators.map(decoratorOf));
    class Base {
      constructor(readonly service: any) {}
    }
    @Controller({ path: `c${index}`, scope })
    class Api extends Base {}
    Reflect.defineMetadata('design:paramtypes', [Service], Api);
    routes.forEach(({ decorators: names, afterGet, throws }, at) => {
      async function handler(this: Base) {
        const found = await this.service.find(at);
        if (throws) throw new HttpException(`thrown for ${found}`, 409);
        return `${found} ${describe(this.service.find)}`;
      }
      const stack = names.map(decoratorOf);
      stack.splice(Math.max(0, stack.length - afterGet), 0, Get(`r${at}`));
      define(isInherited ? Base : Api, `r${at}`, handler, stack);
    });
    return { Api, Service };
  });
  return {
    controllers: made.map(({ Api }) => Api),
    providers: [...made.map(({ Service }) => Service), { provide: APP_GUARD, useValue: guard }],
  };
}

function request(port: number, path: string) {
  return new Promise<string>((resolve, reject) => {
    get({ host: '127.0.0.1', port, path, agent: false }, (response) => {
      let text = `${path} ${response.statusCode} ${String(response.headers['x-handler'])} `;
      response.on('data', (data) => (text += data)).on('end', () => resolve(text));
    }).on('error', reject);
  });
}

async function serve(scenario: Scenario, shutdown?: { awaitCalls?: boolean }) {
  class Responder {
    respond(host) {
      answer(host, 'delegated');
      return never();
    }
  }
  const { controllers, providers } = appOf(scenario, () => app.get(Responder));
  const { logs, logger } = recordingLogger();
  const options = { args: [], shutdown: { drainTimeout: '3s' as const, ...shutdown } };
  const imports = shutdown ? [StartupModule.forRoot(options)] : [];
  const module = await Test.createTestingModule({
    imports,
    controllers,
    providers: [...providers, Responder],
  })
    .setLogger(logger)
    .compile();
  const app = scenario.isFastify
    ? module.createNestApplication(new FastifyAdapter())
    : module.createNestApplication();
  onCleanup(() => app.close());
  const { port } = (await app.listen(0, '127.0.0.1')).address();
  const paths = scenario.controllers.flatMap(({ routes }, index) =>
    routes.map((_, at) => `/c${index}/r${at}`),
  );
  return { app, logs, responses: await Promise.all(paths.map((path) => request(port, path))) };
}

test(`the module changes no response, and no idle app holds its stop (seed ${seed})`, async () => {
  const [served, statuses] = [[] as Array<Awaited<ReturnType<typeof serve>>>, new Set<string>()];
  for (const scenario of fc.sample(scenarios, { seed, numRuns })) {
    const bare = await serve(scenario);
    for (const shutdown of [{}, { awaitCalls: true }]) {
      const ours = await serve(scenario, shutdown);
      expect({ scenario, shutdown, responses: ours.responses }).toEqual({
        scenario,
        shutdown,
        responses: bare.responses,
      });
      served.push(ours);
    }
    for (const it of bare.responses) statuses.add(it.split(' ')[1]);
  }
  // Nest has one logger for the process, so the last app's has the lines of all.
  await Promise.all(served.map(({ app }) => app.close()));
  expect(problemsIn(served.flatMap(({ logs }) => logs))).toEqual([]);
  expect([...statuses]).toEqual(expect.arrayContaining(['200', '403', '404', '409', '418']));
}, 600_000);

// 60 modules with I/O, against the floor: the longest chain plus Nest's own idle time.
import { NestFactory } from '@nestjs/core';
import avvio from 'avvio';
import { PostConstruct, PreDestroy, StartupModule } from 'nestjs-startup';
import { setTimeout } from 'node:timers/promises';
import { longestChain, randomGraph, rootModuleOf } from './graphs.mjs';
import { decorate, geometricMean, printTable, ratioOf, ratioTarget, timed } from './support.mjs';

const withNestHooks = ({ up, down }) =>
  class {
    onModuleInit() {
      return setTimeout(up);
    }
    onModuleDestroy() {
      return setTimeout(down);
    }
  };

const withDecorators = ({ up, down }) =>
  decorate(
    class {
      open() {
        return setTimeout(up);
      }
      close() {
        return setTimeout(down);
      }
    },
    [],
    { open: PostConstruct(), close: PreDestroy() },
  );

async function onNest(graph, classOf, options) {
  const imports = options ? [StartupModule.forRoot(options)] : [];
  const app = await NestFactory.create(rootModuleOf(graph, classOf, { imports }), {
    logger: false,
  });
  return { up: await timed(() => app.init()), down: await timed(() => app.close()) };
}

async function onAvvio(graph) {
  const app = avvio({}, { autostart: false });
  for (const { up, down } of graph) {
    app.use(async (instance) => {
      await setTimeout(up);
      // oxlint-disable-next-line typescript/no-misused-promises -- avvio awaits it; its types do not say so.
      instance.onClose(() => setTimeout(down));
    });
  }
  return {
    up: await timed(() => app.ready()),
    down: await timed(() => new Promise((resolve) => app.close(resolve))),
  };
}

const sides = {
  'Bare Nest': (graph) => onNest(graph, withNestHooks),
  avvio: onAvvio,
  '@PostConstruct and @PreDestroy': (graph) => onNest(graph, withDecorators, {}),
  'Nest hooks with parallelNestHooks': (graph) =>
    onNest(graph, withNestHooks, { parallelNestHooks: true }),
};

// Nest loads its optional packages in its first init(), which is no part of any side.
await onNest([], () => class {});

const samples = Object.fromEntries(Object.keys(sides).map((name) => [name, []]));
for (let seed = 1; seed <= 7; seed++) {
  const graph = randomGraph(60, seed);
  const idle = await onNest(graph, () => class {});
  const ratio = (times, way) => times[way] / (longestChain(graph, way) + idle[way]);
  for (const [name, run] of Object.entries(sides)) {
    const times = await run(graph);
    samples[name].push({ ...times, upRatio: ratio(times, 'up'), downRatio: ratio(times, 'down') });
  }
}

const valuesOf = (name, field) => samples[name].map((it) => it[field]);
const middle = (name, field) => geometricMean(valuesOf(name, field));
printTable(
  Object.keys(sides).map((name) => ({
    Side: name,
    Startup: `${middle(name, 'up').toFixed(0)} ms`,
    'Startup / floor': ratioOf(valuesOf(name, 'upRatio')).text,
    Shutdown: `${middle(name, 'down').toFixed(0)} ms`,
    'Shutdown / floor': ratioOf(valuesOf(name, 'downRatio')).text,
  })),
);
for (const name of Object.keys(sides).slice(2)) {
  for (const way of ['up', 'down'])
    ratioTarget(`${name}, ${way}`, ratioOf(valuesOf(name, `${way}Ratio`)), { atMost: 1.05 });
}

// init() and close() on ever longer chains. Linear planning keeps the time per provider level.
import { Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { PostConstruct, PreDestroy, SmartLifecycle, StartupModule } from 'nestjs-startup';
import { decorate, median, printTable, target, timed } from './support.mjs';

let opened = 0;

class Link {
  open() {
    opened++;
  }
  start() {}
  stop() {}
  close() {}
}
decorate(Link, [SmartLifecycle()], { open: PostConstruct(), close: PreDestroy() });

async function microsecondsEach(length) {
  const providers = Array.from({ length }, (_, index) => ({
    provide: `link${index}`,
    inject: index > 0 ? [`link${index - 1}`] : [],
    useFactory: () => new Link(),
  }));
  const app = await Test.createTestingModule({
    imports: [StartupModule.forRoot({ args: [] })],
  }).compile();
  // Built a stretch at a time, because Nest's injector overflows the stack on a whole chain.
  let imports = [];
  for (let from = 0; from < length; from += 100) {
    const stretch = providers.slice(from, from + 100);
    const module = decorate(class {}, [Module({ imports, providers: stretch, exports: stretch })]);
    await app.get(LazyModuleLoader).load(() => module, { logger: false });
    imports = [module];
  }
  opened = 0;
  const ms = await timed(() => app.init().then(() => app.close()));
  if (opened !== length) throw new Error(`${opened} of ${length} were initialised.`);
  return (1000 * ms) / length;
}

const costs = new Map();
for (const length of [1000, 3000, 10_000]) {
  const samples = [];
  for (let round = 0; round < 5; round++) samples.push(await microsecondsEach(length));
  costs.set(length, median(samples));
}
printTable(
  [...costs].map(([length, cost]) => ({
    'Chain length': length,
    'µs for each provider': cost.toFixed(0),
  })),
);
target(
  'ten times the chain costs under twice as much for each provider',
  costs.get(10_000) < 2 * costs.get(1000),
);

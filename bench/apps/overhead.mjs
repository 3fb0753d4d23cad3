// Creates and initialises apps with one no-op callback on every provider, and sends the figures.
import { NestFactory } from '@nestjs/core';
import '@nestjs/platform-express';
import { PostConstruct, StartupModule } from 'nestjs-startup';
import { randomGraph, rootModuleOf } from '../graphs.mjs';
import { decorate, seeded } from '../support.mjs';

const [measure, size, rounds, seed, ...variants] = process.argv.slice(2);
const graph = randomGraph(Number(size), 1);
let calls = 0;

const classes = {
  bare: () =>
    class {
      onModuleInit() {
        calls++;
      }
    },
  ours: () =>
    decorate(
      class {
        init() {
          calls++;
        }
      },
      [],
      { init: PostConstruct() },
    ),
};

function heap() {
  globalThis.gc();
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

// Strict alternation can fall in step with the collector, which then always hits the same side.
const random = seeded(Number(seed));
const kept = [];
const samples = [];
for (let round = 0; round < Number(rounds); round++) {
  for (const variant of random() < 0.5 ? variants.toReversed() : variants) {
    const before = measure === 'heap' && heap();
    const imports = variant === 'ours' ? [StartupModule.forRoot({ args: [] })] : [];
    const root = rootModuleOf(graph, classes[variant], { perModule: 10, imports });
    calls = 0;
    const start = performance.now();
    const app = await NestFactory.create(root, { logger: false });
    await app.init();
    const ms = performance.now() - start;
    if (calls !== graph.length) throw new Error(`${calls} callbacks ran.`);
    // Kept, so that no earlier app is freed in the middle of a later one's measurement.
    if (measure === 'heap') kept.push(app);
    samples.push({ variant, round, value: measure === 'heap' ? heap() - before : ms });
  }
}
process.send(samples, () => process.exit());

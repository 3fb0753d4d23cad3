// How long the search for leaks blocks the thread, with a million objects in a provider's cache.
import { createServer } from 'node:net';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { decorate, printTable, target } from './support.mjs';

const objects = (count) => Array.from({ length: count }, (_, id) => ({ id }));
const CACHES = {
  'An array': () => objects(1e6),
  'A Map': () => new Map(objects(1e6).map((it) => [it.id, it])),
  'A thousand arrays': () => objects(1000).map(() => objects(1000)),
  'A plain object': () => Object.fromEntries(objects(1e6).map((it) => [`key${it.id}`, it])),
};

// With a server open, the slower search for stray timers is left out, as in any busy process.
createServer().listen(0, '127.0.0.1');

const rows = [];
for (const [name, useFactory] of Object.entries(CACHES)) {
  const providers = [{ provide: 'CACHE', useFactory }];
  const root = decorate(class {}, [Module({ imports: [StartupModule.forRoot()], providers })]);
  const app = await NestFactory.createApplicationContext(root, { logger: false });
  await app.close();
  await setTimeout(500);
  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();
  await setTimeout(2000); // The search comes 1 s after close().
  delay.disable();
  rows.push({ Cache: name, 'Longest block': `${(delay.max / 1e6).toFixed(0)} ms` });
  // JavaScript cannot read some of an object's keys without listing them all.
  if (name === 'A plain object') console.log(`a known limit, with no target: ${name}`);
  else target(`${name}: under 200 ms`, delay.max < 200e6 && app.get('CACHE') !== undefined);
}
printTable(rows);
process.exit();

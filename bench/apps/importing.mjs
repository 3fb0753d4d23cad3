import { createRequire } from 'node:module';

// With an argument, it is a CommonJS program that lives there.
const from = process.argv[2];
const load = from ? createRequire(from) : (name) => import(name);

let start = performance.now();
await load('@nestjs/common');
await load('@nestjs/core');
const nest = performance.now() - start;
start = performance.now();
await load('nestjs-startup');
process.send({ nest, ours: performance.now() - start }, () => process.exit());

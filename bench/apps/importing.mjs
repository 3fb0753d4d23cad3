import { createRequire } from 'node:module';

// `from` is a module whose folder decides which Nest the names resolve to.
const [way, from] = process.argv.slice(2);
const load = way === 'require' ? createRequire(from) : (await import(from)).load;

let start = performance.now();
await load('@nestjs/common');
await load('@nestjs/core');
const nest = performance.now() - start;
// Loading Nest can leave a major collection half done, which would be charged to what comes next.
await new Promise((resolve) => setTimeout(resolve, 200));
start = performance.now();
await load('nestjs-startup');
process.send({ nest, ours: performance.now() - start }, () => process.exit());

const since = (start) => performance.now() - start;

let start = performance.now();
await import('@nestjs/common');
await import('@nestjs/core');
const nest = since(start);
start = performance.now();
await import('nestjs-startup');
process.send({ nest, ours: since(start) }, () => process.exit());

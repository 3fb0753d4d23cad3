// What 1,000 background services cost while they wait, and at close(). Run "npm run build" first.
import { once } from 'node:events';
import { median, printTable, startApp, target } from './support.mjs';

const [ROUNDS, SERVICES, IDLE_MS] = [7, 1000, 5000];

async function measure(count) {
  const { child, exited } = await startApp('idle.mjs', [count, IDLE_MS]);
  child.send('begin');
  const [result] = await once(child, 'message');
  await exited;
  return result;
}

const [none, many] = [[], []];
for (let round = 0; round < ROUNDS; round++) {
  none.push(await measure(0));
  many.push(await measure(SERVICES));
}

const valuesOf = (results, key) => results.map((it) => it[key]);
const show = (values) =>
  `${median(values).toFixed(2)} (${Math.min(...values).toFixed(2)} to ${Math.max(...values).toFixed(2)})`;
printTable(
  Object.entries({ 0: none, [SERVICES]: many }).map(([count, results]) => ({
    Services: count,
    [`Processor time in ${IDLE_MS} ms, ms`]: show(valuesOf(results, 'idleMs')),
    'close(), ms': show(valuesOf(results, 'closeMs')),
  })),
);
target(
  'idle services use no processor time beyond the spread of an app with none',
  median(valuesOf(many, 'idleMs')) <= Math.max(...valuesOf(none, 'idleMs')),
);
target('they close within 200 ms', Math.max(...valuesOf(many, 'closeMs')) <= 200);

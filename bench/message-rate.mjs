// Messages handled for each second of CPU time, with the module against bare Nest.
import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { lastValueFrom } from 'rxjs';
import { freePort, withServers } from '../test/services/servers.mjs';
import { printTable, ratioOf, ratioTarget, startApp } from './support.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 9);
const [IN_FLIGHT, WARM_UP, COUNT] = [64, 10_000, 20_000];

async function cpuOf({ child }) {
  child.send('cpu');
  const [{ user, system }] = await once(child, 'message');
  return user + system;
}

/** Both sides run at once, in step, because a shared machine's speed drifts. */
async function measure(variants, optionsOf) {
  const sides = [];
  for (const variant of variants) {
    const options = await optionsOf();
    const app = await startApp('echo.mjs', [variant, JSON.stringify(options)]);
    sides.push({ variant, app, client: ClientProxyFactory.create(options) });
  }
  await setTimeout(100); // For the broker to have the subscriptions.
  const load = async (count) => {
    for (let sent = 0; sent < count; sent += IN_FLIGHT) {
      const batch = ({ client, variant }) =>
        Array.from({ length: IN_FLIGHT }, () => lastValueFrom(client.send(variant, 1)));
      await Promise.all(sides.flatMap(batch));
    }
    return Promise.all(sides.map(({ app }) => cpuOf(app)));
  };
  const [before, after] = [await load(WARM_UP), await load(COUNT)];
  for (const { app, client } of sides) {
    await Promise.resolve(client.close());
    app.child.kill();
  }
  const cost = (variant) => after[variants.indexOf(variant)] - before[variants.indexOf(variant)];
  return cost('without') / cost('with');
}

await withServers(
  async ({ NATS_URL }) => {
    const rows = [];
    for (const [name, optionsOf] of Object.entries({
      TCP: async () => ({ options: { host: '127.0.0.1', port: await freePort() } }),
      NATS: async () => ({ transport: Transport.NATS, options: { servers: [NATS_URL] } }),
    })) {
      const ratios = [];
      for (let round = 0; round < ROUNDS; round++)
        ratios.push(
          await measure(round % 2 ? ['with', 'without'] : ['without', 'with'], optionsOf),
        );
      rows.push({ Transport: name, 'With the module': ratioOf(ratios).text });
      ratioTarget(`${name}'s message rate`, ratioOf(ratios), { atLeast: 0.97 });
    }
    printTable(rows);
  },
  { brokers: true },
);

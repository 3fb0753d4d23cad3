import { expect, test } from '@jest/globals';
import { Lifecycle, SmartLifecycle } from 'nestjs-startup';
import { readFileSync } from 'node:fs';
import { providerOf, start } from '../../support/app.js';
import { settle } from '../../support/gates.js';

// Recorded from Spring Framework 4.3.30; see data/README.md.
const traces = JSON.parse(readFileSync('test/fixtures/data/spring-traces.json', 'utf8'));

test('there are 40 graphs', () => expect(traces).toHaveLength(40));

test.each<any>(traces.map((trace, index) => ({ index, ...trace })))(
  'graph $index starts and stops as it does in Spring',
  async ({ components, started, startOrder, stopOrder }) => {
    const log: string[] = [];
    const step = (label: string) => async () => {
      log.push(`${label} begins`);
      await settle();
      log.push(`${label} ends`);
    };
    const providers = components.map(({ name, kind, phase, autoStartup, injects }) => ({
      provide: name,
      useClass: providerOf(
        name,
        injects,
        { start: step(`start ${name}`), stop: step(`stop ${name}`) },
        { '': kind === 'Lifecycle' ? Lifecycle() : SmartLifecycle({ phase, autoStartup }) },
      ),
    }));
    const { app } = await start(providers);
    await app.close();

    for (const [verb, order] of [
      ['start', startOrder],
      ['stop', stopOrder],
    ]) {
      const ended = log.filter((entry) => entry.startsWith(verb) && entry.endsWith('ends'));
      expect(ended.sort()).toEqual(started.map((name) => `${verb} ${name} ends`));
      const broken = order.filter((pair) => {
        const [first, second] = pair.split('<');
        return log.indexOf(`${verb} ${first} ends`) > log.indexOf(`${verb} ${second} begins`);
      });
      expect(broken).toEqual([]);
    }
  },
);

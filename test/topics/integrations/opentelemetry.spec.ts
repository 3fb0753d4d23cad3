import { afterAll, beforeEach, expect, test } from '@jest/globals';
import { SpanStatusCode, trace } from '@opentelemetry/api';
import {
  BatchSpanProcessor,
  InMemorySpanExporter,
  NodeTracerProvider,
} from '@opentelemetry/sdk-trace-node';
import { PreDestroy, provideRunner } from 'nestjs-startup';
import { StartupInstrumentation } from 'nestjs-startup/opentelemetry';
import { setTimeout } from 'node:timers/promises';
import { failure, providerOf, start } from '../../support/app.js';
import { gate } from '../../support/gates.js';

const exporter = new InMemorySpanExporter();
const provider = new NodeTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter)] });
provider.register();
const instrumentation = new StartupInstrumentation();
const query = (name: string) => trace.getTracer('db').startSpan(name).end();

beforeEach(() => exporter.reset());
afterAll(() => provider.shutdown());

const spanOf = (name: string) => exporter.getFinishedSpans().find((it) => it.name === name)!;

function pathOf(name: string): string {
  const parentId = spanOf(name).parentSpanContext?.spanId;
  const parent = exporter.getFinishedSpans().find((it) => it.spanContext().spanId === parentId);
  return parentId ? `${pathOf(parent!.name)} > ${name}` : name;
}

test('a boot and a shutdown are one trace each, and have been flushed when close() resolves', async () => {
  const later = gate();
  let loop;
  const migrate = async () => {
    await setTimeout(1);
    query('ALTER');
    loop = later.pass().then(() => query('poll'));
  };
  const { app } = await start([
    { provide: 'POOL', useFactory: () => setTimeout(5) },
    provideRunner({ name: 'migrate', useFactory: () => migrate }),
    providerOf('Db', [], { close: () => query('COMMIT') }, { close: PreDestroy() }),
  ]);
  later.open();
  await loop;
  await app.close();
  expect(['scanning', 'POOL', 'ALTER', 'poll', 'COMMIT'].map(pathOf)).toEqual([
    'boot > scanning',
    'boot > constructing > POOL',
    'boot > startup tasks > migrate > ALTER',
    'poll',
    'shutdown > Db.close > COMMIT',
  ]);
});

test.each([
  [
    'a runner',
    provideRunner({ name: 'broken', useFactory: () => () => Promise.reject(new Error('boom')) }),
    ['boot', 'broken'],
  ],
  [
    'a factory',
    { provide: 'broken', useFactory: () => Promise.reject(new Error('boom')) },
    ['boot'],
  ],
])('the error of %s is recorded', async (_, broken, names) => {
  await failure([broken]);
  for (const name of names) {
    expect(spanOf(name).status).toEqual({
      code: SpanStatusCode.ERROR,
      message: expect.stringContaining('boom'),
    });
    expect(spanOf(name).events[0].name).toBe('exception');
  }
});

test("a URL's credentials reach no span", async () => {
  const url = 'postgres://app:hunter2@db/shop';
  await failure([
    provideRunner({ name: url, useFactory: () => () => Promise.reject(new Error(url)) }),
  ]);
  const spans = exporter
    .getFinishedSpans()
    .map(({ name, status, events }) => ({ name, status, events }));
  expect(JSON.stringify(spans)).toContain('postgres://***@db/shop');
  expect(JSON.stringify(spans)).not.toContain('hunter2');
});

test('disabled, it traces nothing', async () => {
  instrumentation.disable();
  await (await start([])).app.close();
  await provider.forceFlush();
  instrumentation.enable();
  expect(exporter.getFinishedSpans()).toEqual([]);
});

import { describe, expect, test } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { ClientsModule, Transport } from '@nestjs/microservices';
import { ScheduleModule } from '@nestjs/schedule';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { ApplicationRunner, PreDestroy } from 'nestjs-startup';
import { StartupInstrumentation } from 'nestjs-startup/opentelemetry';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { listExtensions } from '../../../src/startup.extensions.js';
import { create, problemsIn } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';

// Extensions are private, so this reaches them through the channel that the tracer uses.
const CHANNEL = 'nestjs-startup:extensions';

/** Calls `intercept` before each entry point of an extension: `attach`, its hooks and its sources'. */
function spyOn(name: string, intercept: (entry: string) => unknown) {
  const spied = (target: any, prefix: string) =>
    target &&
    new Proxy(target, {
      get(_, key: string) {
        if (key === 'isOpen' || key === 'isWorker') intercept(prefix + key);
        const member = target[key];
        if (typeof member !== 'function') return member;
        return (...args) => intercept(prefix + key) ?? member.apply(target, args);
      },
    });
  const replace = (all: any) => {
    const at = all.findIndex((it) => it.name === name);
    const real = all[at];
    const attach = (app) => {
      intercept('attach');
      const addSource = (source) => (app.addSource(spied(source, 'source.')), source);
      return spied(real.attach({ ...app, addSource }), '');
    };
    all[at] = { ...real, attach };
  };
  subscribe(CHANNEL, replace);
  return () => unsubscribe(CHANNEL, replace);
}

async function startAndClose() {
  const log: string[] = [];
  @Controller()
  class Api {
    @Get() get() {
      return 'answered';
    }
    @ApplicationRunner() run() {
      log.push('ran');
    }
    @PreDestroy() destroy() {
      log.push('destroyed');
    }
  }
  @WebSocketGateway()
  class Chat {
    @SubscribeMessage('say') say() {}
  }
  const tcp = { transport: Transport.TCP as const, options: { host: '127.0.0.1', port: 0 } };
  const imports = [ScheduleModule.forRoot(), ClientsModule.register([{ name: 'BUS', ...tcp }])];
  const { app, logs } = await create(
    { imports, controllers: [Api], providers: [Chat] },
    { probes: true, shutdown: { awaitCalls: true } },
  );
  app.connectMicroservice(tcp);
  await app.startAllMicroservices();
  await app.listen(0, '127.0.0.1');
  for (const path of ['/', '/readyz']) {
    const response = await fetch((await app.getUrl()) + path, { headers: { connection: 'close' } });
    log.push(await response.text());
  }
  await app.close();
  await app.close();
  expect(log).toEqual(['ran', 'answered', '{"status":"UP"}', 'destroyed']);
  return problemsIn(logs);
}

/** Only these may return a promise. */
const AWAITED = /^(onConstruct|onReady|onClose|finishWork|onReleased|source.(pause|flush|close))$/;
/** The drain logs the failure of one of these as that of the source. */
const DRAINING = /^source.(pause|flush|close)$/;

describe.each([...listExtensions().map((it) => it.name), 'opentelemetry'])('%s', (name) => {
  test('may throw or reject at any entry point: the app runs and closes, and is told once', async () => {
    const tracer = new StartupInstrumentation();
    onCleanup(() => tracer.disable());
    const entries = new Set<string>();
    let stop = spyOn(name, (entry) => void entries.add(entry));
    onCleanup(() => stop());
    expect(await startAndClose()).toEqual([]);
    expect([...entries]).toContain('attach');

    const throwing = () => {
      throw new Error('a bug');
    };
    const rejecting = () => Promise.reject(new Error('a bug'));
    for (const broken of entries) {
      for (const fail of AWAITED.test(broken) ? [throwing, rejecting] : [throwing]) {
        stop();
        stop = spyOn(name, (entry) => (entry === broken ? fail() : undefined));
        const problems = await startAndClose();
        const own = problems.filter((it) => it.includes('a bug'));
        // The extension that asks another for something is the one that goes without it.
        const loser = broken === 'createRequestFinder' ? 'calls' : name;
        const [told, count] = DRAINING.test(broken)
          ? [/^error: .* (drain|close) failed: a bug/, Math.max(1, own.length)]
          : [new RegExp(`^warn: The ${loser} extension .*a bug.*, so \\S+`), 1];
        expect([broken, own]).toEqual([broken, Array(count).fill(expect.stringMatching(told))]);
      }
    }
  }, 120_000);
});

test('a library that is older than its extension supports gets a warning that says to upgrade it', async () => {
  const askForMore = (all: any) => {
    const at = all.findIndex((it) => it.name === 'schedule');
    all[at] = { ...all[at], supports: { '@nestjs/schedule': '100.0' } };
  };
  subscribe(CHANNEL, askForMore);
  onCleanup(() => unsubscribe(CHANNEL, askForMore));
  expect(await startAndClose()).toContainEqual(
    expect.stringMatching(
      /100\.0 or later, and finds \d.* Upgrade @nestjs\/schedule\. .* integrations: \{ except: \[.schedule.] }\.$/,
    ),
  );
});

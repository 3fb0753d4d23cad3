// Repeats one call in a running app. Arguments: its name, then the counts at which to measure.
// With no arguments it lists the names. Needs --expose-gc.
import { Controller, Get, Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ApplicationEventPublisher,
  AvailabilityChangeEvent,
  ConditionalOnProperty,
  EventListener,
  PostConstruct,
  PreDestroy,
  ReadinessState,
  SmartLifecycle,
  StartupModule,
  StartupService,
  type TaskContext,
} from 'nestjs-startup';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { of } from 'rxjs';
import { say } from './say.js';
import { Unsettled, unsettledRequests } from './unsettled.js';

class Direct {}
class Promised {}
class Observed {}
class Thrown {}

@Controller()
@SmartLifecycle()
class Singleton {
  @Get() get() {}
  @EventListener(Direct) direct() {}
  @EventListener(Promised, { background: true }) async promised() {}
  @EventListener(Observed, { background: true }) observed() {
    return of(1);
  }
  @EventListener(Thrown, { background: true }) async thrown() {
    throw new Error('down');
  }
  async called() {}
  passedOn() {
    return Promise.resolve();
  }
  start({ signal }: TaskContext) {
    signal.throwIfAborted();
  }
  stop() {}
}

@Injectable({ scope: Scope.TRANSIENT })
class Resolved {
  @PostConstruct() init({ signal }: TaskContext) {
    signal.throwIfAborted();
  }
  @PostConstruct() @ConditionalOnProperty({ name: 'unset' }) off() {}
}

@Injectable({ scope: Scope.TRANSIENT })
class Failing {
  @PostConstruct() init() {
    throw new Error('down');
  }
  @EventListener(Direct) hear() {}
  @PreDestroy() close() {}
}

@Module({})
class LazyModule {}

@Module({
  imports: [StartupModule.forRoot({ args: [], shutdown: { awaitCalls: true } })],
  controllers: [Singleton, Unsettled],
  providers: [Resolved, Failing],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: false });
await app.listen(0, '127.0.0.1');
const [startup, events, url] = [
  app.get(StartupService),
  app.get(ApplicationEventPublisher),
  await app.getUrl(),
];
const agent = new Agent({ keepAlive: true });

const CALLS: Record<string, (count: number) => unknown> = {
  listener: () => events.publishEvent(new Direct()),
  'background listener': () => events.publishEvent(new Promised()),
  'background Observable': () => events.publishEvent(new Observed()),
  'background failure': () => events.publishEvent(new Thrown()),
  subscription: () => events.on(Direct).subscribe().unsubscribe(),
  availability: (count) =>
    events.publishEvent(
      new AvailabilityChangeEvent(
        app,
        count % 2 ? ReadinessState.ACCEPTING_TRAFFIC : ReadinessState.REFUSING_TRAFFIC,
      ),
    ),
  track: () => startup.track('work', ({ signal }) => signal.aborted),
  'failed track': () =>
    startup.track('work', () => Promise.reject(new Error('down'))).catch(() => {}),
  'async method': () => app.get(Singleton).called(),
  'method that returns a promise': () => app.get(Singleton).passedOn(),
  resolve: () => startup.resolve(Resolved),
  'failed resolve': () => startup.resolve(Failing).catch(() => {}),
  load: () => startup.load(() => LazyModule),
  'stop and start': () => startup.stop().then(() => startup.start()),
  request: async () => once((await once(get(url, { agent }), 'response'))[0].resume(), 'end'),
  ...unsettledRequests(url, agent),
};

async function repeat(call: (count: number) => unknown, times: number) {
  for (let count = 0; count < times; count++) {
    await call(count);
    if (count % 100 === 0) await setImmediate();
  }
  await setTimeout(1000); // For so long, shutdown would still wait for a guard that has answered.
  for (let round = 0; round < 3; round++) {
    await setTimeout(100);
    globalThis.gc!();
  }
  return process.memoryUsage().heapUsed;
}

const [name, ...counts] = process.argv.slice(2);
if (name) {
  // The report keeps 10,000 records, so fill it first.
  const before = await repeat(CALLS[name], 12_000);
  let done = 0;
  for (const count of counts.map(Number)) {
    say(String(((await repeat(CALLS[name], count - done)) - before) / count));
    done = count;
  }
} else Object.keys(CALLS).forEach((it) => say(it));
process.exit(); // A stop would wait for the handlers that never settle.

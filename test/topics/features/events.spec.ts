import { expect, test } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  ApplicationEvent,
  ApplicationEventPublisher,
  ApplicationReadyEvent,
  EventListener,
  Order,
  PostConstruct,
  PreDestroy,
} from 'nestjs-startup';
import { lastValueFrom, toArray } from 'rxjs';
import { create, failure, start } from '../../support/app.js';
import { gate, rejection, settle, watch } from '../../support/gates.js';

class Added {
  constructor(readonly id = 0) {}
}
class BookAdded extends Added {}
class Removed {}

async function publisherFor(providers: any[]) {
  const started = await start(providers);
  return { ...started, publisher: started.app.get(ApplicationEventPublisher) };
}

test('listeners match by class, subclass, list, parameter type and condition', async () => {
  const log: string[] = [];
  class Methods {
    @EventListener(Added) base() {
      log.push('base');
    }
    @EventListener([Added, BookAdded, Removed]) list() {
      log.push('list');
    }
    @EventListener() inferred(_event: BookAdded) {
      log.push('inferred');
    }
    @EventListener(Added, { condition: ({ id }) => id > 5 }) conditional() {
      log.push('conditional');
    }
  }
  @EventListener(Removed)
  class Whole {
    onApplicationEvent() {
      log.push('class');
    }
  }
  const { publisher } = await publisherFor([Methods, Whole]);
  const heard = async (event) => {
    await publisher.publishEvent(event);
    return log.splice(0);
  };
  expect(await heard(new Added(9))).toEqual(['base', 'list', 'conditional']);
  expect(await heard(new BookAdded(1))).toEqual(['base', 'list', 'inferred']);
  expect(await heard(new Removed())).toEqual(['list', 'class']);
});

test('listeners are awaited in order, and the first error goes to the publisher', async () => {
  const log: string[] = [];
  const boom = new Error('boom');
  class Listeners {
    @EventListener(Added) last() {
      log.push('never');
    }
    @EventListener(Added) @Order(2) second() {
      log.push('second');
      throw boom;
    }
    @EventListener(Added, { order: 1 }) async first() {
      await settle();
      log.push('first');
    }
  }
  const { publisher } = await publisherFor([Listeners]);
  expect(await rejection(publisher.publishEvent(new Added()))).toBe(boom);
  expect(log).toEqual(['first', 'second']);
});

test('events from constructors and initialisers are held until their listeners are ready', async () => {
  const log: unknown[] = [];
  @Injectable()
  class Early {
    constructor(private readonly publisher: ApplicationEventPublisher) {
      void publisher.publishEvent(new Added(1));
    }
    @PostConstruct() init() {
      return this.publisher.publishEvent(new Added(2));
    }
  }
  class Listener {
    @PostConstruct() async init() {
      await settle();
      log.push('ready');
    }
    @EventListener(Added) hear({ id }) {
      log.push(id);
    }
  }
  await start([Early, Listener]);
  expect(log).toEqual(['ready', 1, 2]);
});

test('100,000 events are held, and one more is refused', async () => {
  let heard = 0;
  class Listener {
    @EventListener(Added) hear() {
      heard++;
    }
  }
  const { app, module } = await create([Listener]);
  const publisher = module.get(ApplicationEventPublisher);
  for (let count = 0; count < 100_000; count++) void publisher.publishEvent(new Added());
  expect(await rejection(publisher.publishEvent(new Added()))).toMatchObject({
    code: 'TOO_MANY_EVENTS',
  });
  await app.init();
  expect(heard).toBe(100_000);
});

test('the publisher does not wait for a background listener, but shutdown does', async () => {
  const slow = gate();
  class Listener {
    @EventListener(Added, { background: true }) async hear() {
      await slow.pass();
    }
    @EventListener(Added, { background: true }) fail() {
      throw new Error('boom');
    }
  }
  const { app, publisher, logs } = await publisherFor([Listener]);
  await publisher.publishEvent(new Added());
  expect(logs).toContain('error: Listener.fail failed: boom');
  const closing = watch(app.close());
  await settle();
  expect(closing.settled).toBe(false);
  slow.open();
  await closing.done;
});

test('on() gives an Observable that completes at close', async () => {
  const { app, publisher } = await publisherFor([]);
  const seen = lastValueFrom(publisher.on(Added).pipe(toArray()));
  for (const event of [new BookAdded(1), new Removed(), new Added(2)])
    await publisher.publishEvent(event);
  await app.close();
  expect((await seen).map(({ id }) => id)).toEqual([1, 2]);
});

test('a listener that has been destroyed hears no more', async () => {
  const log: string[] = [];
  @Injectable()
  class Bus {
    constructor(readonly publisher: ApplicationEventPublisher) {}
    @PreDestroy() async down() {
      await this.publisher.publishEvent(new Removed());
      log.push('published');
    }
  }
  @Injectable()
  class Listener {
    constructor(readonly bus: Bus) {}
    @EventListener(Removed) hear() {
      log.push('heard');
    }
    @PreDestroy() down() {
      log.push('destroyed');
    }
  }
  await (await start([Bus, Listener])).app.close();
  expect(log).toEqual(['destroyed', 'published']);
});

test('a failing listener of a startup event fails startup by name', async () => {
  class Announcer {
    @EventListener(ApplicationReadyEvent) announce() {
      throw new Error('boom');
    }
  }
  expect(await failure([Announcer])).toMatchObject({
    code: 'TASK_FAILED',
    task: 'Announcer.announce',
  });
});

test('an event has its source and time, and a non-object is refused', async () => {
  const source = {};
  const before = Date.now();
  const event = new ApplicationEvent(source);
  expect(event.source).toBe(source);
  expect(event.timestamp).toBeGreaterThanOrEqual(before);
  const { publisher } = await publisherFor([]);
  expect((await rejection(publisher.publishEvent('added' as any))).code).toBe('INVALID_EVENT');
});

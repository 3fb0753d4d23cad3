import { expect, jest, test } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { PostConstruct } from 'nestjs-startup';
import request from 'supertest';
import { create, listen, providerOf } from '../../support/app.js';
import { settle, watch } from '../../support/gates.js';

const Api = providerOf('Api', [], { get: () => 'ok' }, { '': Controller(), get: Get() });

test('an app starts and closes with every timer faked', async () => {
  jest.useFakeTimers();
  const { app } = await create({
    controllers: [Api],
    providers: [{ provide: 'db', useFactory: async () => ({}) }],
  });
  await app.init();
  await expect(app.close()).resolves.toBeUndefined();
}, 5000);

test('an app that has served a request closes with every timer faked', async () => {
  const { app, url } = await listen({ controllers: [Api] });
  await request(app.getHttpServer()).get('/').expect(200);
  await (await fetch(url)).text();
  jest.useFakeTimers({ doNotFake: ['nextTick'] });
  await expect(app.close()).resolves.toBeUndefined();
}, 5000);

test('a retry and shutdown.delay wait for the fake clock', async () => {
  const open = jest.fn<() => Promise<void>>().mockRejectedValueOnce(new Error('down'));
  const Db = providerOf('Db', [], { open }, { open: PostConstruct({ retry: 1 }) });
  const { app } = await create([Db], { shutdown: { delay: '5s' } });
  jest.useFakeTimers();
  for (const call of [() => app.init(), () => app.close()]) {
    const pending = watch(call());
    await settle();
    expect(pending.settled).toBe(false);
    await jest.advanceTimersByTimeAsync(5000);
    await pending.done;
    expect(pending.error).toBeUndefined();
  }
});

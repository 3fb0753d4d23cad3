import { expect, test } from '@jest/globals';
import { Injector } from '@nestjs/core/injector/injector.js';
import { ExternalContextCreator } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { StartupModule } from 'nestjs-startup';
import { appOf } from '../../support/app.js';

const methods = () => [
  Reflect.get(Injector.prototype, 'instantiateClass'),
  Reflect.get(ExternalContextCreator.prototype, 'create'),
];

test('an app without awaitCalls, probes or web listeners has none of their patches', async () => {
  const before = methods();
  for (const startup of [
    StartupModule.forRoot(),
    StartupModule.forRootAsync({ useFactory: () => ({}) }),
  ]) {
    const { app } = await appOf(Test.createTestingModule({ imports: [startup] }));
    await app.listen(0, '127.0.0.1');
    expect([methods(), Object.hasOwn(app.getHttpServer(), 'emit')]).toEqual([before, false]);
  }
});

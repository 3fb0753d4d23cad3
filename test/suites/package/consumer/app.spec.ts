import { Test } from '@nestjs/testing';
import { overrideStartup } from 'nestjs-startup/testing';
import { AppModule, steps } from './app.js';

test('the app starts and stops, without its runner', async () => {
  const builder = Test.createTestingModule({ imports: [AppModule] });
  const app = (
    await overrideStartup(builder, { runners: false }).compile()
  ).createNestApplication();
  await app.init();
  await app.close();
  expect(steps.join()).toBe('connect,prepare,start,ready,stop,disconnect');
});

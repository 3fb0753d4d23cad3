import { describe, expect, test } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { Transport } from '@nestjs/microservices';
import { PreDestroy } from 'nestjs-startup';
import { builderOf, create } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { rejection } from '../../support/gates.js';
import { adapters, freePort, isListening } from '../../support/network.js';

@Controller()
class Api {
  state = 'open';
  @Get() get() {
    return this.state;
  }
  @PreDestroy() close() {
    this.state = 'closed';
  }
}

describe.each(adapters)('on %s', (_, adapter) => {
  test.each(['after', 'during'])(
    'a second listen() %s the first rejects, and the app serves on',
    async (when) => {
      const { app } = await create({ controllers: [Api] }, {}, adapter());
      const first = app.listen(0, '127.0.0.1');
      if (when === 'after') await first;
      const error = await rejection(app.listen(0, '127.0.0.1'));
      await first;
      const response = await fetch(await app.getUrl(), { headers: { connection: 'close' } });
      expect(error.code).toMatch(/ERR_SERVER_ALREADY_LISTEN|FST_ERR_REOPENED_SERVER/);
      expect(await response.text()).toBe('open');
    },
  );
});

test('a second listen() of a microservice rejects, and it serves on', async () => {
  const options = { host: '127.0.0.1', port: await freePort() };
  const module = await builderOf({ controllers: [Api] }).compile();
  const app = module.createNestMicroservice({ transport: Transport.TCP, options, logger: false });
  onCleanup(() => app.close());
  await app.listen();
  expect((await rejection(app.listen())).code).toBe('ERR_SERVER_ALREADY_LISTEN');
  expect([await isListening(options.port), app.get(Api).state]).toEqual([true, 'open']);
});

import { expect, test } from '@jest/globals';
import { ConfigModule } from '@nestjs/config';
import { Redis } from 'ioredis';
import { withLifecycle } from 'nestjs-startup';
import { builderOf, recordingLogger, start } from '../../support/app.js';
import { rejection } from '../../support/gates.js';

test('a task on an ioredis client is named by its token', async () => {
  const useFactory = () => new Redis({ host: '127.0.0.1', lazyConnect: true });
  const { app, startup } = await start([
    withLifecycle({ provide: 'CACHE', useFactory }, { destroyMethod: 'disconnect' }),
  ]);
  await app.close();
  expect(startup.report().tasks.map(({ name }) => name)).toEqual(['CACHE.disconnect']);
});

test('a config loader is named by its function, and not by the UUID in its token', async () => {
  const loadSecrets = () => Promise.reject(new Error('no vault'));
  const imports = [await ConfigModule.forRoot({ ignoreEnvFile: true, load: [loadSecrets] })];
  const { logs, logger } = recordingLogger();
  await rejection(builderOf({ imports }).setLogger(logger).compile());
  expect(logs.join()).toContain('the factory of CONFIGURATION(loadSecrets), in ConfigModule');
});

// Run it with: npm run build:sample && node sample/test/app.e2e.mjs
import { Test } from '@nestjs/testing';
import { findLeaks, overrideStartup } from 'nestjs-startup/testing';
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import request from 'supertest';
import { AppModule } from '../dist/app.module.js';

await test('the catalogue serves its seeded books, and leaves nothing open', async () => {
  const inbox = mkdtempSync(join(tmpdir(), 'catalogue-'));
  const builder = Test.createTestingModule({ imports: [AppModule] });
  const module = await overrideStartup(builder, {
    properties: { 'catalogue.inbox': inbox },
  }).compile();
  const app = await module.createNestApplication().init();

  const { body } = await request(app.getHttpServer()).get('/books');
  const components = await request(app.getHttpServer()).get('/components');
  await app.close();
  rmSync(inbox, { recursive: true });

  assert.equal(body.length, 3);
  assert.deepEqual(components.body, [{ name: 'InboxWatcher', state: 'running', failures: 0 }]);
  assert.deepEqual(await findLeaks(app), []);
});

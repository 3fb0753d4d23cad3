import { afterEach, jest } from '@jest/globals';
import 'reflect-metadata';
import { runCleanups } from './cleanup.js';

afterEach(async () => {
  jest.useRealTimers();
  await runCleanups();
  jest.restoreAllMocks();
});

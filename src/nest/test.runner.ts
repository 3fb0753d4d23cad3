import { TIME } from '../engine/time/timings.js';
import { isTestingLogger } from './startup.logger.js';

/** Whether Jest, Vitest or `node --test` runs this process, or `NODE_ENV` says so. */
export function isUnderTest(): boolean {
  const { JEST_WORKER_ID, VITEST, NODE_TEST_CONTEXT, NODE_ENV } = process.env;
  return Boolean(JEST_WORKER_ID ?? VITEST ?? NODE_TEST_CONTEXT) || NODE_ENV === 'test';
}

/** How long something may hang before the log first names it. */
export function firstWarningAfter(): number {
  return isUnderTest() || isTestingLogger() ? TIME.slowInTest : TIME.slow;
}

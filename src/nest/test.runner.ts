/** Whether Jest, Vitest or `node --test` runs this process, or `NODE_ENV` says so. */
export function isUnderTest(): boolean {
  const { JEST_WORKER_ID, VITEST, NODE_TEST_CONTEXT, NODE_ENV } = process.env;
  return Boolean(JEST_WORKER_ID ?? VITEST ?? NODE_TEST_CONTEXT) || NODE_ENV === 'test';
}

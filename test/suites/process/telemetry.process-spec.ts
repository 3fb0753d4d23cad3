import { expect, test } from '@jest/globals';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { gunzipSync } from 'node:zlib';
import { onCleanup } from '../../support/cleanup.js';
import { runProgram } from '../../support/process.js';

async function observed(env: object) {
  const received: string[] = [];
  const collector = createServer((request, response) => {
    void request.toArray().then((chunks) => {
      const body = Buffer.concat(chunks);
      received.push(
        String(request.headers['content-encoding'] === 'gzip' ? gunzipSync(body) : body),
      );
      response.end('{}');
    });
  });
  await once(collector.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => collector.close());
  const host = `127.0.0.1:${(collector.address() as any).port}`;
  const program = runProgram('.build/programs/observed.js', [], {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://${host}`,
    OTEL_NODE_RESOURCE_DETECTORS: 'none',
    SENTRY_DSN: `http://key@${host}/1`,
    ...env,
  });
  return { program, received };
}

test.each([
  ['opentelemetry', 'launcher'],
  ['opentelemetry', 'plain'],
  ['sentry', 'launcher'],
  ['sentry', 'plain'],
])('%s gets the last words of a drain: %s', async (SDK, MODE) => {
  const { program, received } = await observed({ SDK, MODE });
  const answer = fetch((await program.prints(/> (http:.*)\n/))[1]);
  await program.prints('> handling');
  await Promise.all([program.stop(), answer]);
  const expected =
    SDK === 'sentry' ? ['last words', 'cannot close'] : ['last words', 'last_metric', 'last log'];
  expect(expected.filter((it) => received.join().includes(it))).toEqual(expected);
});

test.each(['opentelemetry', 'sentry'])(
  '%s hears of a failed start under the launcher',
  async (SDK) => {
    const { program, received } = await observed({ SDK, MODE: 'launcher', FAILS: '1' });
    expect(await program.exited).toBe(1);
    expect(received.join()).toContain('"no database"');
  },
);

import { expect, test } from '@jest/globals';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { gunzipSync } from 'node:zlib';
import { onCleanup } from '../../support/cleanup.js';
import { switchedLink } from '../../support/network.js';
import { runProgram } from '../../support/process.js';

async function observed(env: object, { isUp = true } = {}) {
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
  const link = await switchedLink(`http://127.0.0.1:${(collector.address() as any).port}`);
  if (isUp) await link.comeUp();
  const { host } = new URL(link.url);
  const program = runProgram('.build/programs/observed.js', [], {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://${host}`,
    OTEL_NODE_RESOURCE_DETECTORS: 'none',
    SENTRY_DSN: `http://key@${host}/1`,
    ...env,
  });
  return { program, received, link };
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

test.each(['opentelemetry', 'sentry'])(
  '%s gets the last words if its collector was late, and holds up no stop if that is down',
  async (SDK) => {
    const run = (isUp: boolean) => observed({ SDK, MODE: 'launcher' }, { isUp });
    const [never, late, gone] = await Promise.all([run(false), run(false), run(true)]);
    const outcomes = [never, late, gone].map(async ({ program, link }) => {
      const answer = fetch((await program.prints(/> (http:.*)\n/))[1]);
      await program.prints('> handling');
      if (link === late.link) await link.comeUp();
      else link.drop();
      return [await program.stop(), (await answer).status];
    });
    // Under Sentry the program has a hook that throws.
    const expected = [SDK === 'sentry' ? 1 : 0, 200];
    expect(await Promise.all(outcomes)).toEqual([expected, expected, expected]);
    expect(late.received.join()).toContain('last words');
  },
);

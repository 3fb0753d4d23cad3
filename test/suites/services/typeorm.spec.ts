import { expect, test } from '@jest/globals';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { onCleanup } from '../../support/cleanup.js';
import { until } from '../../support/gates.js';
import { freePort, takenPort } from '../../support/network.js';
import { runProgram } from '../../support/process.js';
import { pool, POSTGRES_URL } from './stores.js';

const run = (env) => runProgram('.build/programs/factory.js', [], { KIND: 'typeorm', ...env });
const at = (port) => `postgres://test@127.0.0.1:${port}/postgres`;

test.each(['plain', 'launcher'])(
  '%s: a server that stays silent is named at factoryTimeout',
  async (MODE) => {
    const silent = createServer((socket) => socket.resume());
    await once(silent.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => silent.close());
    const disconnected = once(silent, 'connection').then(([socket]) => once(socket, 'close'));
    const program = run({ MODE, DATABASE_URL: at((silent.address() as any).port) });
    expect([await program.exited, program.said]).toEqual([1, ['pool closed undefined']]);
    expect(program.output).toContain(
      'factory of DataSource, in TypeOrmCoreModule (timed out after 3 s)',
    );
    await disconnected;
  },
);

test('a server that refuses is named', async () => {
  const program = run({ MODE: 'launcher', DATABASE_URL: at(await freePort()) });
  expect([await program.exited, program.said]).toEqual([1, ['pool closed undefined']]);
  expect(program.stderr).toMatch(
    /factory of DataSource, in TypeOrmCoreModule.\nCause: .*ECONNREFUSED/,
  );
});

test('a taken port closes the connection that TypeORM had opened', async () => {
  const PORT = String((await takenPort()).port);
  const program = run({ PORT, DATABASE_URL: `${POSTGRES_URL}?application_name=taken` });
  await program.prints('> EADDRINUSE');
  const db = pool();
  const sessions = "SELECT 1 FROM pg_stat_activity WHERE application_name = 'taken'";
  // Well within the 10 s after which the pool would close an idle connection by itself.
  await until(async () => (await db.query(sessions)).rowCount === 0, 1000);
  expect([program.child.exitCode, program.said]).toEqual([
    null,
    ['pool closed undefined', 'EADDRINUSE'],
  ]);
});

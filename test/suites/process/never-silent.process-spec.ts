import { describe, expect, test } from '@jest/globals';
import { nestMajor } from '../../support/app.js';
import { runProgram } from '../../support/process.js';

const run = (mistake: string, env = {}) => runProgram('.build/programs/silent.js', [mistake], env);
const ownLines = ({ output }) =>
  [...output.matchAll(/(\w+) \[Startup\] (.*)/g)].map(([, level, text]) => `${level} ${text}`);

test('a forgotten forRoot() gets one warning, but not in a test, and the app starts', async () => {
  const programs = [run('forgotten import'), run('forgotten import', { NODE_ENV: 'test' })];
  for (const program of programs) await program.prints('> http');
  expect(programs.map(ownLines)).toEqual([
    [
      expect.stringMatching(
        /^WARN @ApplicationRunner on Migrator.migrate will not run.*forRoot\(\)/,
      ),
    ],
    [],
  ]);
});

test('the ready line says what is switched off, and the active profiles', async () => {
  const program = run('profile', { NODE_ENV: 'production' });
  await program.prints('> http');
  expect(ownLines(program)[0]).toMatch(
    /Switched off: 1 callback \(active profiles: production\)\.$/,
  );
});

describe.each(['plain', 'launcher'])('%s', (MODE) => {
  test('a stop by signal logs its beginning and its end', async () => {
    const program = run('busy', { MODE });
    const answer = fetch((await program.prints(/> (http:.*)\n/))[1]);
    await program.prints('> handling');
    program.child.kill();
    await program.prints('> draining');
    await Promise.all([program.stop('SIGWINCH'), answer]);
    expect(
      ownLines(program)
        .filter((it) => it.startsWith('LOG'))
        .slice(1),
    ).toEqual([
      'LOG Received SIGTERM. Shutting down.',
      expect.stringMatching(/^LOG Shut down in .*s\. Finished: 1 request\.$/),
    ]);
  });

  test.each([
    ['pending import', /Startup failed in an entry in the imports of AppModule/],
    ['transient cycle', /Startup failed: .*Gamma, Alpha, Beta/],
  ])('a %s that nothing could end fails by name', async (mistake, message) => {
    const program = run(mistake, { MODE });
    expect(await program.exited).toBe(1);
    expect(program.output).toMatch(message);
  });
});

test('after 5 s, a stalled boot and a factory that blocked after an await are named', async () => {
  const programs = ['pending import', 'transient cycle', 'blocking factory'].map((it) =>
    run(it, { BUSY: '1' }),
  );
  await Promise.all([
    programs[0].prints(/WARN.*\n/),
    programs[1].prints(/(WARN|Startup failed).*\n/),
    programs[2].prints(/held the thread.*\n/),
  ]);
  expect(programs.map((it) => ownLines(it).filter((line) => line.startsWith('WARN')))).toEqual([
    [expect.stringMatching(/after 5 s.*imports of AppModule/)],
    // Nest 11 spins on the cycle, so there it fails instead.
    [expect.stringMatching(/Gamma, Alpha, Beta after 5 s/)].slice(nestMajor === 11 ? 1 : 0),
    [expect.stringMatching(/^WARN the factory of MODEL, in AppModule held the thread for 5/)],
  ]);
});

test('each callback that the launcher itself awaits is named if it hangs', async () => {
  const programs = ['listener', 'banner', 'configure', 'exit code'].map((it) =>
    run(`pending ${it}`, { NODE_ENV: 'test' }),
  );
  const lines = await Promise.all(programs.map((it) => it.prints(/WARN \[Startup\] (.*)\n/)));
  expect(lines.map(([, text]) => text)).toEqual([
    'listeners[0] (never), given ApplicationStartingEvent, is still running after 2 s.',
    'The banner is still running after 2 s.',
    `The launcher's "configure" is still running after 2 s.`,
    'Job.getExitCode is still running after 2 s.',
  ]);
});

test("the launcher prints Nest's resolution error once", async () => {
  const program = run('unresolved', { MODE: 'launcher' });
  expect(await program.exited).toBe(1);
  expect(program.output.match(/Nest can't resolve/g)).toHaveLength(1);
});

test('what keeps a closed app alive is named once, also after a failed compile()', async () => {
  const programs = ['leak', 'stray timer', 'failed compile', 'closure'].map((it) => run(it));
  await Promise.all(programs.map((it) => it.prints('Try: close them')));
  expect(programs.map((it) => ownLines(it).filter((line) => line.startsWith('WARN')))).toEqual([
    [expect.stringMatching(/has closed, .* CLIENT: a server on 127\.0\.0\.1:\d+$/)],
    [expect.stringMatching(/has closed, .* CLIENT: a timer from .*silent\.js:\d+$/)],
    [expect.stringMatching(/has failed to start, .* CLIENT: a server/)],
    [expect.stringMatching(/alive: Not traced to a provider: a server on 127\.0\.0\.1:\d+$/)],
  ]);
});

test('a server that no provider holds is not listed while another app is open', async () => {
  const program = run('closure, beside another app');
  await program.prints('Try: close them');
  expect(program.output).toContain('this keeps the process alive: CLIENT: a server');
  expect(program.output).not.toContain('Not traced');
});

test('a launched app whose only job has an initialDelay is a worker, unless that is disabled', async () => {
  const [worker, job] = [{}, { DISABLED: '1' }].map((env) =>
    runProgram('.build/programs/delayed-cron.js', [], env),
  );
  await worker.prints('> sent');
  expect([await worker.stop(), await job.exited, job.said]).toEqual([0, 0, []]);
});

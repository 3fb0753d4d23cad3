// Jobs that outlast the drain, in a real process, with a second worker waiting for each.
import { expect, jest, test } from '@jest/globals';
import Bull from 'bull';
import * as bullmq from 'bullmq';
import * as oldest from 'bullmq-oldest';
import * as bullmq5 from 'bullmq5';
import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { nestMajor } from '../../support/app.js';
import { onCleanup, tempFolder } from '../../support/cleanup.js';
import { outlast, until } from '../../support/gates.js';
import { runProgram } from '../../support/process.js';
import { REDIS_URL } from './stores.js';

jest.setTimeout(90_000);

const connection = { host: '127.0.0.1', port: Number(new URL(REDIS_URL).port) };
const BULLMQ = { bullmq, bullmq5, 'bullmq-oldest': oldest };
const KINDS = [
  ...['obeys', 'ignores', 'database', 'hangs'].map((it) => `in-process.${it}`),
  ...['obeys', 'ignores', 'database'].map((it) => `sandboxed.${it}`),
];

/** Adds one job, and gives what a test needs to know about it. */
async function addJob(library: string, kind: string, folder: string) {
  const name = `${library}.${randomUUID()}.${kind}`;
  const data = { folder, queue: name, behaviour: kind.split('.')[1] };
  const { Queue, Worker } = BULLMQ[library] ?? {};
  const queue = Queue ? new Queue(name, { connection }) : new Bull(name, { redis: connection });
  const closables: any[] = [queue];
  const added = await (Queue ? queue.add('export', data) : queue.add(data));
  const has = (file: string) => existsSync(`${folder}/${name}.${file}`);
  const job = {
    name,
    kind: `${library} ${kind}`,
    has,
    close: () => Promise.all(closables.map((it) => it.close())),
    getState: () => added.getState(),
    /** What the second worker found, each time that it was given the job. */
    secondRuns: [] as object[],
    startSecondWorker() {
      const handle = async ({ attemptsMade }) => {
        const pid = readFileSync(`${folder}/${name}.began`, 'utf8');
        const isSandboxBusy =
          kind.startsWith('sandboxed') && !has('ended') && existsSync(`/proc/${pid}`);
        job.secondRuns.push({ attemptsMade, isSandboxBusy });
        writeFileSync(`${folder}/${name}.second`, '');
      };
      if (!Worker) return void queue.process(handle);
      closables.push(new Worker(name, handle, { connection, drainDelay: 1 }));
    },
  };
  return job;
}

/** Stops an app whose jobs are all running, as far as its last hook. */
async function stopping(ENDING: string, libraries: string[], kinds = KINDS) {
  const folder = tempFolder();
  const jobs = await Promise.all(
    libraries.flatMap((library) => kinds.map((kind) => addJob(library, kind, folder))),
  );
  onCleanup(() => Promise.all(jobs.map((it) => it.close())));
  const program = runProgram('.build/programs/overrun.js', [], {
    ENDING,
    FOLDER: folder,
    BULLMQ: libraries[0],
    QUEUES: jobs.map(({ name }) => name).join(),
    REDIS_PORT: connection.port,
  });
  await program.prints('> ready');
  await until(() => jobs.every((it) => it.has('began')), 60_000);
  for (const job of jobs) job.startSecondWorker();
  program.child.kill('SIGTERM');
  await program.prints('> last hook');

  const stillRunning = jobs.filter(({ kind }) => /in-process.(ignores|hangs)/.test(kind));
  async function expectStillLocked() {
    await outlast(300);
    const states = await Promise.all(stillRunning.map((it) => it.getState()));
    expect(states).toEqual(stillRunning.map(() => 'active'));
  }
  /** `finishedHere` matches the jobs that the stopping app is to complete itself. */
  async function expectEachCompletedOnce(finishedHere?: RegExp) {
    for (const job of jobs) {
      await until(async () => ['completed', 'failed'].includes(await job.getState()));
      const runs = finishedHere?.test(job.kind) ? [] : [{ attemptsMade: 0, isSandboxBusy: false }];
      expect([job.kind, await job.getState(), job.secondRuns]).toEqual([
        job.kind,
        'completed',
        runs,
      ]);
    }
    expect(readdirSync(folder).filter((it) => it.endsWith('overlapped'))).toEqual([]);
    expect([program.stderr.match(/^(?!\[Nest].*timed out).+/gm), program.output]).toEqual([
      null,
      expect.not.stringMatching(/Could not put back|process alive/),
    ]);
  }
  await expectStillLocked();
  program.child.kill('SIGWINCH');
  const finishJobs = () => writeFileSync(`${folder}/finish`, '');
  return { program, finishJobs, expectStillLocked, expectEachCompletedOnce };
}

const NEWEST = ['bullmq', 'bull'];
const IN_PROCESS = KINDS.filter((it) => it.startsWith('in-process'));

test.each([
  ['the launcher', 1],
  ["Nest's hooks", 'SIGTERM'],
])('with %s, every job goes back and runs once more', async (ending, exit) => {
  const { program, expectEachCompletedOnce } = await stopping(ending, NEWEST);
  expect(await program.exited).toBe(exit);
  await expectEachCompletedOnce();
  expect(program.output).toMatch(/job export \(id 1\) of .*hangs, .* back: The process is ending/);
});

// The older releases of BullMQ meet nothing that differs between Nest's majors.
const RELEASES = nestMajor === 12 ? [NEWEST, ['bullmq5'], ['bullmq-oldest']] : [NEWEST];

test.each(RELEASES.map((it) => [it]))(
  'after a plain close(), a job of %s that goes on is completed here, and then the process ends',
  async (libraries) => {
    const { program, ...jobs } = await stopping('close()', libraries);
    await program.prints('> closed');
    await jobs.expectStillLocked();
    jobs.finishJobs();
    expect(await program.exited).toBe(0);
    await jobs.expectEachCompletedOnce(/in-process.ignores/);
  },
);

test("with useProcessExit, jobs go back though the app has a listener for Nest's signal", async () => {
  const { program, expectEachCompletedOnce } = await stopping('useProcessExit', NEWEST, IN_PROCESS);
  expect(await program.exited).toBe(0);
  await expectEachCompletedOnce();
});

test('a job keeps its lock if a listener keeps the signal that Nest raises from ending the process', async () => {
  const { program, ...jobs } = await stopping('hooks and a listener', NEWEST, IN_PROCESS);
  await until(() => program.said.filter((it) => it === 'heard').length === 2);
  await jobs.expectStillLocked();
  jobs.finishJobs();
  expect(await program.exited).toBe(0);
  await jobs.expectEachCompletedOnce(/ignores/);
});

test('with two apps in a process, a job keeps its lock until the last has closed', async () => {
  const { program, ...jobs } = await stopping('hooks of two apps', NEWEST, IN_PROCESS);
  await program.prints('Shut down in');
  await jobs.expectStillLocked();
  expect(await program.stop('SIGUSR2')).toBe('SIGTERM');
  await jobs.expectEachCompletedOnce();
});

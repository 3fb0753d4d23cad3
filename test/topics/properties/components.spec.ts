// A seeded model test. FUZZ_RUNS=10000 is the long mode; FUZZ_SEED picks other cases.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import {
  play,
  scenarios,
  type Callback,
  type Played,
  type Scenario,
  type Span,
} from './components.model.js';

const numRuns = Number(process.env.FUZZ_RUNS ?? 200);
const seed = Number(process.env.FUZZ_SEED ?? 1);

const UNDONE_BY = { start: 'stop', init: 'destroy' };

const succeeded = ({ outcome, end }: Callback) => outcome !== 'fails' && end < Infinity;
const isInTime = ({ outcome }: Callback) => !/^(hangs|late|ignores)/.test(outcome);
const covers = (time: number) => (span: Span) => span.begin < time && time < span.end;

function brokenRules({ nodes }: Scenario, played: Played): string[] {
  const { callbacks, calls, needs, logs, restedAt, states, hasStarted } = played;
  const broken: string[] = [];
  const rule = (text: string, { node }: { node?: number }, holds: unknown) =>
    holds || broken.push(`N${node}: ${text}`);

  const named = (...names: string[]) => callbacks.filter((it) => names.includes(it.name));
  const callsOf = (...names: string[]) => calls.filter((it) => names.includes(it.name));
  const ofSame = ({ instance }: Callback, name: string) =>
    named(name).filter((it) => it.instance === instance);
  const below = (node: number): number[] => needs[node].flatMap((it) => [it, ...below(it)]);
  const isIntake = (node: number) => ['intake', 'service'].includes(nodes[node].kind);
  const isOfApp = (node: number) => nodes[node].home === 'app';
  const isRetried = (node: number) =>
    nodes[node].optional === 'retry' && nodes[node].kind !== 'plain';
  /** Intake components are ordered only among themselves. */
  const isOrdered = (user: number, used: number) =>
    below(user).includes(used) && (isIntake(user) || !isIntake(used));
  /** Whether a call of `name` has succeeded before `time`, and has not been undone since. */
  const isOpen = (callback: Callback, name: string, time: number) =>
    ofSame(callback, name)
      .filter((it) => succeeded(it) && it.end < time)
      .some(
        ({ end }) =>
          !ofSame(callback, UNDONE_BY[name]).some((it) => end < it.begin && it.begin < time),
      );
  const isRunning = (callback: Callback, time: number) =>
    isOpen(callback, 'start', time) || ofSame(callback, 'run').some(covers(time));
  /** What ends after its timeout is undone only then, which is out of order by its nature. */
  const isPunctual = ({ instance }: Callback) =>
    callbacks.every((it) => it.instance !== instance || isInTime(it));
  /** A late start whose signal was spent is stopped by its own retry. */
  const mayPrecedeRetry = (stop: Callback) =>
    nodes[stop.node].takesSignal &&
    (nodes[stop.node].retries > 0 || isRetried(stop.node)) &&
    !isPunctual(stop);
  /** Slow stops can use up the time of their phase, and then the others are not waited for. */
  const hadTime = !logs.some((it) => it.includes('no time was left'));
  const [close] = callsOf('close');

  for (const it of named('start', 'init')) {
    rule(`${it.name} is not called on what is open`, it, !isOpen(it, it.name, it.begin));
    rule(`what ${it.name} has opened is closed in the end`, it, !isOpen(it, it.name, Infinity));
  }

  for (const run of named('run')) {
    const earlier = ofSame(run, 'run').findLast(({ begin }) => begin < run.begin);
    rule('two runs never overlap', run, !earlier || earlier.end < run.begin);
    rule('the signal of the run before has aborted', run, run.sawSignalsAborted);
    rule('each run is ended', run, run.end < Infinity);
    if (run.attempt! > 1)
      rule(
        'a restart follows a crash',
        run,
        earlier?.outcome === 'crashes' && earlier.attempt === run.attempt! - 1,
      );
    else if (earlier?.outcome === 'returns' && isOfApp(run.node))
      rule(
        'only a call by hand follows a return',
        run,
        callsOf('start', 'start one').some(covers(run.begin)),
      );
  }

  for (const destroy of named('destroy').filter((it) => hadTime && isPunctual(it))) {
    const users = named('run').filter(
      (it) => it.instance === destroy.instance || below(it.node).includes(destroy.node),
    );
    rule(
      'it is not destroyed under a run',
      destroy,
      !users.filter(isInTime).some(covers(destroy.begin)),
    );
  }

  for (const stop of named('stop')) {
    const wasTried = isRetried(stop.node) && ofSame(stop, 'start')[0]?.begin < stop.begin;
    rule('only what was started is stopped', stop, wasTried || isOpen(stop, 'start', stop.begin));
    rule("start's signal has aborted when stop is called", stop, stop.sawSignalsAborted);
    if (stop.outcome === 'fails')
      rule('a failed stop is logged', stop, logs.join().includes(`stop of N${stop.node} broke`));

    const users = named('start', 'run').filter(
      (it) => isOrdered(it.node, stop.node) && isPunctual(it),
    );
    const isInUse = (user: Callback) =>
      isRunning(user, stop.begin) || [user, ...ofSame(user, 'stop')].some(covers(stop.begin));
    if (hadTime && isPunctual(stop))
      rule('it stops after what injects it', stop, !users.some(isInUse));

    if (!hasStarted || !isOfApp(stop.node) || mayPrecedeRetry(stop)) continue;
    const isDraining = close.begin < stop.begin && stop.begin < callsOf('request')[0].end;
    rule('it does not stop under work that is draining', stop, !isDraining || isIntake(stop.node));
  }

  for (const start of named('start', 'run').filter(({ attempt }) => attempt === 1)) {
    // A component does not need one that starts only by hand, or that is tried in the background.
    const needed = named('start').filter(
      (it) =>
        isOrdered(start.node, it.node) &&
        isInTime(it) &&
        nodes[it.node].kind !== 'manual' &&
        !isRetried(it.node),
    );
    rule('it starts after what it injects', start, !needed.some(covers(start.begin)));

    if (isIntake(start.node) && nodes[start.node].home !== 'transient') {
      const runners = callsOf(`${nodes[start.node].home} runner`);
      rule(
        'intake follows the runners',
        start,
        runners.some((it) => it.end < start.begin),
      );
    }
    if (start.begin > close.begin)
      rule(
        'only a load starts it during shutdown',
        start,
        callsOf('load', 'resolve').some(covers(start.begin)),
      );

    const pauses = named('stop').filter(
      ({ node, begin }) =>
        isOfApp(node) &&
        [start.node, ...below(start.node)].includes(node) &&
        begin < Math.min(start.begin, close.begin),
    );
    // A stop of one component that has failed pauses nothing.
    const resumers = [
      ...callsOf('start', 'start one'),
      ...callsOf('stop one').filter((it) => it.error),
    ];
    const isResumed = (pause: Callback) =>
      resumers.some(({ begin, end }) => pause.begin < end && begin < start.begin);
    rule(
      'only start() undoes stop()',
      start,
      pauses.every((it) => isResumed(it) || mayPrecedeRetry(it)),
    );
  }

  // These rules hold once the app has been left alone for a long time.
  const last = callsOf('start', 'stop', 'start one', 'stop one').at(-1);
  for (const it of hasStarted && close.begin > restedAt ? named('start', 'run') : []) {
    const isUp = isRunning(it, restedAt);
    if (isOfApp(it.node))
      rule(
        'its state says whether it is running',
        it,
        (states.get(`N${it.node}`) === 'running') === isUp,
      );
    if (!last && isOfApp(it.node) && (it.outcome === 'crashes' || isRetried(it.node)))
      rule(
        'it is tried until it runs',
        it,
        isUp || ofSame(it, 'run').at(-1)?.outcome === 'returns',
      );

    // The next load of a module whose load has failed begins afresh.
    const isLoadedAgain = ofSame(it, 'init').some(({ begin }) => begin > it.begin);
    if (!last || last.error || last.end > restedAt || it.begin > last.end || isLoadedAgain)
      continue;
    const isStopped =
      last.name === 'stop'
        ? it.begin < last.begin
        : last.name === 'stop one' && [it.node, ...below(it.node)].includes(last.node!);
    if (isStopped) rule('what was stopped by hand stays stopped', it, !isUp);
  }

  for (const call of callsOf('stop', 'close')) rule(`${call.name}() resolves`, call, !call.error);
  return [...new Set(broken)];
}

test(
  'whatever succeeds, fails, hangs or comes late, under any calls, each component keeps the rules',
  () =>
    fc.assert(
      fc.asyncProperty(scenarios, async (scenario) => {
        expect(brokenRules(scenario, await play(scenario))).toEqual([]);
      }),
      { numRuns, seed },
    ),
  numRuns * 600,
);

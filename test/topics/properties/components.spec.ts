// A seeded model test. FUZZ_RUNS=10000 is the long mode; FUZZ_SEED picks other cases.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { play, scenarios, type Callback, type Played, type Scenario } from './components.model.js';

const numRuns = Number(process.env.FUZZ_RUNS ?? 200);
const seed = Number(process.env.FUZZ_SEED ?? 1);

const UNDONE_BY = { start: 'stop', init: 'destroy' };

const succeeded = ({ outcome, end }: Callback) => outcome !== 'fails' && end < Infinity;
const isInTime = ({ outcome }: Callback) => ['at once', 'slow', 'fails'].includes(outcome);

function brokenRules({ nodes }: Scenario, played: Played): string[] {
  const { callbacks, calls, needs, logs, restedAt, hasStarted } = played;
  const broken: string[] = [];
  const rule = (text: string, { node }: { node?: number }, holds: unknown) =>
    holds || broken.push(`N${node}: ${text}`);

  const named = (name: string) => callbacks.filter((it) => it.name === name);
  const callsOf = (...names: string[]) => calls.filter((it) => names.includes(it.name));
  const ofSame = ({ instance }: Callback, name: string) =>
    named(name).filter((it) => it.instance === instance);
  const below = (node: number): number[] => needs[node].flatMap((it) => [it, ...below(it)]);
  const isIntake = (node: number) => nodes[node].kind === 'intake';
  const isOfApp = (node: number) => nodes[node].home === 'app';
  /** Whether a call of `name` has succeeded before `time`, and has not been undone since. */
  const isOpen = (callback: Callback, name: string, time: number) =>
    ofSame(callback, name)
      .filter((it) => succeeded(it) && it.end < time)
      .some(
        ({ end }) =>
          !ofSame(callback, UNDONE_BY[name]).some((it) => end < it.begin && it.begin < time),
      );
  /** What ends after its timeout is undone only then, which is out of order by its nature. */
  const isPunctual = ({ instance }: Callback) =>
    callbacks.every((it) => it.instance !== instance || isInTime(it));
  /** A late start whose signal was spent is stopped by its own retry. */
  const mayPrecedeRetry = (stop: Callback) =>
    nodes[stop.node].takesSignal && nodes[stop.node].retries > 0 && !isPunctual(stop);
  const [close] = callsOf('close');

  for (const it of [...named('start'), ...named('init')]) {
    rule(`${it.name} is not called on what is open`, it, !isOpen(it, it.name, it.begin));
    rule(`what ${it.name} has opened is closed in the end`, it, !isOpen(it, it.name, Infinity));
  }

  for (const stop of named('stop')) {
    rule('only what was started is stopped', stop, isOpen(stop, 'start', stop.begin));
    rule("start's signal has aborted when stop is called", stop, stop.sawSignalsAborted);
    if (stop.outcome === 'fails')
      rule('a failed stop is logged', stop, logs.join().includes(`stop of N${stop.node} broke`));

    const users = named('start').filter(
      (it) => below(it.node).includes(stop.node) && (isIntake(it.node) || !isIntake(stop.node)),
    );
    const isInUse = (user: Callback) =>
      isOpen(user, 'start', stop.begin) ||
      [user, ...ofSame(user, 'stop')].some((it) => it.begin < stop.begin && stop.begin < it.end);
    if (isPunctual(stop))
      rule('it stops after what injects it', stop, !users.filter(isPunctual).some(isInUse));

    if (!hasStarted || !isOfApp(stop.node)) continue;
    const isDraining = close.begin < stop.begin && stop.begin < callsOf('request')[0].end;
    rule('it does not stop under work that is draining', stop, !isDraining || isIntake(stop.node));
  }

  for (const start of named('start').filter(({ attempt }) => attempt === 1)) {
    const isDuring = ({ begin, end }) => begin < start.begin && start.begin < end;
    const awaited = named('start').filter(
      (it) => below(start.node).includes(it.node) && (isIntake(start.node) || !isIntake(it.node)),
    );
    // A component does not need one that starts only by hand.
    const needed = awaited.filter((it) => isInTime(it) && nodes[it.node].kind !== 'manual');
    rule('it starts after what it injects', start, !needed.some(isDuring));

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
        callsOf('load', 'resolve').some(isDuring),
      );

    const pauses = named('stop').filter(
      ({ node, begin }) =>
        isOfApp(node) &&
        [start.node, ...below(start.node)].includes(node) &&
        begin < Math.min(start.begin, close.begin),
    );
    const isResumed = (pause: Callback) =>
      callsOf('start').some(({ begin, end }) => pause.begin < end && begin < start.begin);
    rule(
      'only start() undoes stop()',
      start,
      pauses.every((it) => isResumed(it) || mayPrecedeRetry(it)),
    );
  }

  const lastByHand = callsOf('start', 'stop').at(-1);
  if (
    hasStarted &&
    close.begin > restedAt &&
    lastByHand?.name === 'stop' &&
    lastByHand.end < restedAt
  ) {
    for (const it of named('start').filter(({ begin }) => begin < lastByHand.begin)) {
      // The next load of a module whose load has failed begins afresh.
      const isLoadedAgain = ofSame(it, 'init').some(({ begin }) => begin > it.begin);
      rule(
        'what was stopped by hand stays stopped',
        it,
        isLoadedAgain || !isOpen(it, 'start', restedAt),
      );
    }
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

import type { ExtendedApp } from '../../application/extension.js';
import { setTimeout } from '../../engine/time/real.timers.js';
import { TIME } from '../../engine/time/timings.js';
import { hasLastSteps } from '../../nest/process.end.js';
import { logger } from '../../nest/startup.logger.js';
import { isUnderTest } from '../../nest/test.runner.js';
import { canInspect } from './heap.inspector.js';
import { describeLeaks, STOPPED_EARLY, type Extras, type Search } from './leak.js';
import { canListHandles } from './node.handles.js';

interface Finder {
  readonly app: ExtendedApp;
  readonly hasOpenSiblings: boolean;
  search(extras: Extras): Search;
}

const WITHOUT_INIT =
  'Try: await app.init() before close(). Without that, a provider that has something to initialise gets no @PreDestroy or destroyMethod.';

/** Only the app that closed last is kept from the collector. A test suite closes hundreds. */
const kept = new Set<Finder>();
/** Without their addresses, because each test's app leaks the same thing on another port. */
const named = new Set<string>();

/** If the process is still alive in a second, names what the app has left open. */
export function warnOfLeaksLater(finder: Finder): void {
  if (!canListHandles()) return;
  kept.clear();
  kept.add(finder);
  checkLater(new WeakRef(finder), logger.forLater());
}

/**
 * The second begins when the last job has ended. A job that has outlasted its app is no leak, and a
 * search that blocks the thread could cost it its lock.
 */
function checkLater(ref: WeakRef<Finder>, warn: (text: string) => void): void {
  setTimeout(hasLastSteps() ? checkLater : check, TIME.handlesClose, ref, warn).unref();
}

function check(ref: WeakRef<Finder>, warn: (text: string) => void): void {
  const finder = ref.deref();
  finder?.app.warnIfFails(() => warnOfLeaks(finder, warn));
}

function warnOfLeaks(finder: Finder, warn: (text: string) => void): void {
  const isAlone = kept.delete(finder) && !finder.hasOpenSiblings;
  const { host, state } = finder.app;
  if (host.isExiting || host.signal) return;
  const { found, stoppedEarly } = finder.search({
    strayTimers: isAlone && areOnlyTimersLeft(),
    untraced: isAlone,
  });
  const fresh = found.filter(({ holder, leak }) => !named.has(`${holder} ${leak.kind}`));
  if (fresh.length === 0) return;
  for (const { holder, leak } of fresh) named.add(`${holder} ${leak.kind}`);
  const lines = describeLeaks(fresh);
  const list =
    lines.length === 1
      ? `this keeps the process alive: ${lines[0]}`
      : `these keep the process alive:\n  ${lines.join('\n  ')}`;
  warn(
    [
      `The app has ${state.is('failed') ? 'failed to start' : 'closed'}, but ${list}`,
      ...(stoppedEarly ? [STOPPED_EARLY] : []),
      state.is('discarded')
        ? WITHOUT_INIT
        : 'Try: close them in @PreDestroy, or with withLifecycle({ ... }, { destroyMethod }).',
    ].join('\n'),
  );
}

/** The search for timers blocks the thread, so it is only for a process that has nothing but timers left. */
function areOnlyTimersLeft(): boolean {
  const active = process.getActiveResourcesInfo().filter((it) => !/^(Pipe|TTY)Wrap$/.test(it));
  return (
    canInspect() && !isUnderTest() && active.length > 0 && active.every((it) => it === 'Timeout')
  );
}

import type { Extension } from '../../application/extension.js';
import { oncePer } from '../../engine/once.per.js';
import type { HttpHooks } from '../http/http.extension.js';
import { CallFollower } from './call.follower.js';
import { watchInstances } from './instance.watch.js';

/** A closed app may start again on the same instances, whose calls go to their first follower. */
const followerOf = oncePer((_modules: object) => new CallFollower());

/** `shutdown.awaitCalls`. */
export const CALLS: Extension = {
  name: 'calls',
  loss: '"shutdown.awaitCalls" may not wait for calls that are still running',
  attach(app) {
    const { modules, givenOptions } = app;
    const given = givenOptions.map((it) => it && it.shutdown?.awaitCalls);
    // The options of forRootAsync() come only when some providers have been constructed.
    if (!given.some((it) => it || it === 0 || it === null)) return undefined;
    const calls = followerOf(modules);
    const stopWatching = watchInstances(app, calls);
    // A constructor may bind its methods, so this cannot wait for the options to be checked.
    if (given.findLast((it) => it !== undefined)) calls.wrapClasses();
    return {
      onOptions({ shutdown: { awaitCalls = false, drainTimeout } }) {
        if (awaitCalls === false) return stopWatching();
        const findRequest = app.find<HttpHooks>('http')?.createRequestFinder();
        calls.configure({ runner: app.runner, limit: awaitCalls, drainTimeout, findRequest });
      },
      aroundTask: (run, begin) => calls.aroundTask(run, begin),
      onReady: () => calls.start(),
      onClose: () => calls.onClose(),
      finishWork: (timeLeft) => calls.finish(timeLeft),
      // After a failed start, for the calls that the hooks leave running.
      onDrained: () => calls.start(),
      onReleased: () => calls.stop(),
    };
  },
};

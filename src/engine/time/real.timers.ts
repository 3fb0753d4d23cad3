import timers from 'node:timers';
import promises from 'node:timers/promises';

// Node's own timers, for waits that a test's fake clock must not hold. They are read once, here:
// `node:test` replaces them on their modules, where a CommonJS build would read them at each call.
export const { setTimeout, clearTimeout, setInterval, clearInterval } = timers;
export const { setImmediate, clearImmediate } = timers;
export const { setImmediate: nextTurn, setTimeout: delay } = promises;

const SECOND = 1000;
const SWEEP = 100;

/** The waits and intervals that no option sets, in milliseconds. An integration keeps its own. */
export const TIME = {
  // Naming what hangs.
  /** How long something may run before the log names it, and then between two such lines. */
  slow: 5 * SECOND,
  /** The first line comes sooner in a test, because Jest and Vitest give up after 5 s. */
  slowInTest: 2 * SECOND,
  /** It comes sooner in the drain too, because a supervisor may not wait for 5 s. */
  slowDrain: SECOND,
  /** A callback that holds the thread this long is what the next one has waited for. */
  blocking: 5,
  /** How long a program has to call `enableShutdownHooks()` after `listen()`. */
  hooksAfterListen: 500,

  // Components.
  /** How long each attempt may take with `optional: 'retry'`, unless `timeout` is set. */
  retriedStart: 10 * SECOND,
  /** A run of a service that lasts this long sets its count of failures back. */
  healthyRun: 60 * SECOND,

  // Shutdown.
  /** How long work gets that ignores its signal, or whose turn comes after its time limit. */
  grace: SECOND,
  /** The grace is shorter once other work has been cut, because the stop is late already. */
  graceAfterCut: SECOND / 4,
  /** How long shutdown waits for what it cannot cancel: a factory, or a launcher's listener. */
  uncancellable: 5 * SECOND,
  /** How long the app waits for its extensions, at ready and at its end. */
  extension: 2 * SECOND,
  /** How often the drain checks whether its work has ended. */
  poll: 5,
  /** The longest rest between two of those checks, when each goes through thousands of pieces. */
  longestRest: 200,
  /** How often work whose end gives no signal is looked at while the app serves. */
  sweep: SWEEP,
  /** How long the drain waits for `unobservable` work, counted from its last sign of life. */
  unobservable: 5 * SECOND,
  /** A wait that is normal, as for `answered` work, ends just before the drain is called slow. */
  belowSlowWarning: SECOND - SWEEP,
  /** How long a request or a close frame may be on the wire. Closing at once would reset it. */
  inTransit: 100,

  // The process.
  /** A signal that comes this soon after the first is that one again, passed on by a wrapper. */
  echo: SECOND,
  /** How long a logger's stream may take to report that it could not write a line. */
  lateLoggerError: SECOND,
  /** How long loggers get to finish their writes before the process is ended. */
  linger: 50,
  /** The launcher lingers this long instead if someone listens for `beforeExit`. */
  lingerForBeforeExit: SECOND,
  /** How long the listeners of `beforeExit` get once they have been called. */
  beforeExit: 10 * SECOND,
  /** How long handles may take to close after the app has closed, before they count as leaks. */
  handlesClose: SECOND,

  // The stores of coordinators. A link that has gone silent raises no error.
  /** How long a store has to answer. */
  storeAnswer: 10 * SECOND,
  /** How often the holder of a lock checks that it still has it. */
  lockHeartbeat: 3 * SECOND,
  /** How often a replica asks for a lock that another one holds. */
  lockPoll: 100,
} as const;

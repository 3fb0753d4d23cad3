const SECOND = 1000;
/** How often the drain looks at work whose end gives no signal. */
const SWEEP = 100;
/** Over 1 s, a drain is called slow. Waits that are normal end one sweep before that. */
const UNREMARKED = SECOND - SWEEP;

/** Every wait and interval that no option sets, in milliseconds. */
export const TIME = {
  // Naming what hangs. Jest and Vitest give up after 5 s, and a supervisor may not wait that long.
  slow: 5 * SECOND,
  slowInTest: 2 * SECOND,
  slowDrain: SECOND,
  threadHeartbeat: 250,
  /** A callback that holds the thread this long is what the next one has waited for. */
  blocking: 5,
  /** For a program to call `enableShutdownHooks()` after `listen()`. */
  hooksAfterListen: 500,
  /** An app that is made later than this after the one before it is no part of the same boot. */
  sameBoot: 10 * SECOND,

  // Shutdown.
  /** For work that ignores its signal, or whose turn comes after its time limit. */
  grace: SECOND,
  graceAfterCut: SECOND / 4,
  /** For what cannot be cancelled: a factory, or a launcher's listener. */
  uncancellable: 5 * SECOND,
  extension: 2 * SECOND,
  poll: 5,
  /** Between two looks at thousands of pieces of work. */
  longestRest: 200,
  sweep: SWEEP,
  /** For `unobservable` work, from its last sign of life. */
  unobservable: 5 * SECOND,
  /** For `answered` and `library` work, and a Kafka consumer that is joining its group. */
  unremarked: UNREMARKED,
  /** For a request or a close frame that is on the wire. Closing at once would reset it. */
  inTransit: 100,
  /** On top of that, for a client that has sent part of a request's head. */
  halfSentRequest: 400,
  slowRoundTrip: SECOND,
  /** A poll of SQS that has messages answers within this time. An empty one may take 20 s. */
  sqsPoll: 200,
  /** A job's lock counts as lost if Redis has not answered its renewal in this time. */
  lockRenewal: 30 * SECOND,
  /** For Redis to confirm that a job is back. The warning must come within the process's `grace`. */
  putBack: SECOND * 0.75,

  // The process.
  /** A signal that comes this soon after the first is that one again, passed on by a wrapper. */
  echo: SECOND,
  /** For a logger's stream to report that it could not write a line. */
  lateLoggerError: SECOND,
  /** For loggers to finish their writes, when something else keeps the process alive. */
  linger: 50,
  /** The same, if someone waits for `beforeExit`; and what those listeners get once called. */
  lingerForBeforeExit: SECOND,
  beforeExit: 10 * SECOND,
  /** For handles to close after the app has, and for a search of those that have not. */
  handlesClose: SECOND,
  leakSearch: 100,
  /** The preload believes that a folder is missing for less time than any install takes. */
  missingFolder: 100,

  // Stores. A link that has gone silent raises no error.
  storeAnswer: 10 * SECOND,
  lockHeartbeat: 3 * SECOND,
  lockPoll: 100,
} as const;

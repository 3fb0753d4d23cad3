import { oncePer } from '../engine/once.per.js';
import { wrapMethod } from '../engine/patch.js';
import { setImmediate, setTimeout } from '../engine/time/real.timers.js';
import { TIME } from '../engine/time/timings.js';

/** How many signals the process has sent to itself, and may not have heard yet. */
let raised = 0;

/**
 * Tells a signal that someone means as a second one from an echo of the first. npm, nodemon and
 * their kind pass on a signal that the app has had already. Nest raises it again when an app has
 * closed, and any other app in the process hears that.
 */
export class EchoWindow {
  private isOpen = true;

  /** Make it when the first signal is heard. */
  constructor() {
    watchRaisedSignals();
    // An echo that came while the thread was blocked is heard after the timer, but before the
    // immediate. A reading of the clock would take that echo for a late signal.
    setTimeout(() => setImmediate(() => (this.isOpen = false)), TIME.echo).unref();
  }

  /** Whether a signal that is heard now is only an echo. */
  get isEcho(): boolean {
    return this.isOpen || raised > 0;
  }
}

/** The app that raises a signal need not import the module, so this is the only place to see it. */
const watchRaisedSignals = oncePer(() => {
  wrapMethod(process, 'kill', (kill) => (pid, signal) => {
    if (pid === process.pid) {
      raised++;
      // Node reads signals once in each turn of the event loop, and this turn's reading may be over.
      setImmediate(() => setImmediate(() => raised--));
    }
    return kill(pid, signal);
  });
});

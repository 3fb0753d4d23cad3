/** The states of an app, each with those that can follow it. */
const MOVES = {
  created: ['starting', 'discarded', 'failed'],
  starting: ['ready', 'cancelled', 'failed'],
  /** A ready app can still fail, because `listen()` may follow `init()`. */
  ready: ['closing', 'failed'],
  /** The app was closed after ready. It still works, so that it can finish what it has taken. */
  closing: ['drained'],
  drained: [],
  /** The app was closed before `init()`, maybe while its providers were being constructed. */
  discarded: [],
  /** The app was closed during startup. */
  cancelled: [],
  failed: [],
} as const;

export type StateName = keyof typeof MOVES;

/** The state of an app. Its two signals abort only through a change of state. */
export class ApplicationState {
  private current: StateName = 'created';
  private readonly endingController = new AbortController();
  private readonly startsController = new AbortController();
  /** Why the app is ending. For a failure this is what was thrown, which need not be an `Error`. */
  reason: unknown;

  /** Aborts when startup has failed or shutdown has begun. */
  get ending(): AbortSignal {
    return this.endingController.signal;
  }

  /** Aborts when nothing more may be initialised or started. */
  get noNewStarts(): AbortSignal {
    return this.startsController.signal;
  }

  is(...names: StateName[]): boolean {
    return names.includes(this.current);
  }

  /** Returns `false`, and stays, if `next` cannot follow the present state. */
  moveTo(next: StateName, reason?: unknown): boolean {
    if (!(MOVES[this.current] as readonly StateName[]).includes(next)) return false;
    this.current = next;
    if (this.is('starting', 'ready')) return true;
    if (!this.ending.aborted) this.endingController.abort((this.reason = reason));
    if (!this.is('closing')) this.startsController.abort(this.reason);
    return true;
  }
}

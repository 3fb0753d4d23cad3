/**
 * What a component is doing. It is `retrying` from a failure until a start in the background
 * succeeds, and `failed` when its start or its run has failed and is not tried again.
 */
export type ComponentState =
  'stopped' | 'starting' | 'running' | 'retrying' | 'stopping' | 'failed';

/** `any` stands for every state that the entry does not list. */
type Moves = Partial<Record<ComponentState | 'any', ComponentState>>;

/** For each thing that can happen to a component, where it leads. In any other state it is ignored. */
const MOVES = {
  /** A component that we took for running starts too, if its own `isRunning()` says that it is not. */
  startBegins: { retrying: 'retrying', any: 'starting' },
  /** An attempt that has timed out may succeed at any time, even during a stop. */
  startSucceeds: { any: 'running' },
  startIsCancelled: { starting: 'stopped' },
  /** The state before is `running` when the run of a service has thrown. */
  failsAndIsRetried: { starting: 'retrying', running: 'retrying' },
  failsForGood: { starting: 'failed', running: 'failed' },
  runReturns: { running: 'stopped' },
  stopBegins: { any: 'stopping' },
  /** A stop is over when it has succeeded, failed or timed out. */
  stopEnds: { stopping: 'stopped' },
} satisfies Record<string, Moves>;

/** The state of one component, which nothing but `on()` changes, and its failures in a row. */
export class StateMachine {
  failures = 0;
  /** What the last of those failures threw. */
  error: unknown;
  private state: ComponentState = 'stopped';

  get current(): ComponentState {
    return this.state;
  }

  is(...states: ComponentState[]): boolean {
    return states.includes(this.state);
  }

  on(event: keyof typeof MOVES): void {
    const moves: Moves = MOVES[event];
    this.state = moves[this.state] ?? moves.any ?? this.state;
  }

  countFailures(count: number, lastError: unknown): void {
    this.failures += count;
    this.error = lastError;
  }

  forgetFailures(): void {
    this.failures = 0;
    this.error = undefined;
  }
}

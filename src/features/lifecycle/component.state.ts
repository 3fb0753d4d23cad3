/** Where a component is between its start and its stop. */
export type ComponentState = 'stopped' | 'starting' | 'running' | 'stopping' | 'failed';

/** `any` stands for every state that the entry does not list. */
type Moves = Partial<Record<ComponentState | 'any', ComponentState>>;

/** For each thing that can happen to a component, where it leads. In any other state it is ignored. */
const MOVES = {
  /** A component that we took for running starts too, if its own `isRunning()` says that it is not. */
  startBegins: { any: 'starting' },
  /** An attempt that has timed out may succeed at any time, even during a stop. */
  startSucceeds: { any: 'running' },
  startFails: { starting: 'failed' },
  startIsCancelled: { starting: 'stopped' },
  stopBegins: { any: 'stopping' },
  /** A stop is over when it has succeeded, failed or timed out. */
  stopEnds: { stopping: 'stopped' },
} satisfies Record<string, Moves>;

/** The state of one component. Nothing but `on()` changes it. */
export class StateMachine {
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
}

/**
 * Runs `subscribe`, in which Nest adds its listener for each of `signals`, and calls `onSignal`
 * ahead of it. The process gets no more listeners than Nest gives it, and Nest can remove them.
 */
export function overhearSignals(
  signals: readonly NodeJS.Signals[],
  subscribe: () => void,
  onSignal: (signal: NodeJS.Signals) => void,
): void {
  subscribe();
  for (const signal of signals) {
    const listener = process.listeners(signal).at(-1)!;
    const overhearing = (received: NodeJS.Signals): void => {
      onSignal(received);
      return listener(received);
    };
    // As with Node's own `once`, a wrapper that names its listener is removed by that name.
    process.off(signal, listener).on(signal, Object.assign(overhearing, { listener }));
  }
}

import type { Drain } from '../application/drain/drain.js';
import type { IntakeGate } from '../application/drain/intake.gate.js';

export interface FoundProvider {
  readonly instance: object;
  readonly name: string;
}

/**
 * Adds the sources of one library that it finds among `providers`. It goes by their methods, so
 * that the library is never loaded here, and its class names may be minified.
 */
export type Finder = (
  providers: readonly FoundProvider[],
  app: {
    readonly drain: Drain;
    readonly gate: IntakeGate;
    /** As opposed to the providers of a lazy module, or a single one. */
    readonly isWholeApp: boolean;
  },
) => void;

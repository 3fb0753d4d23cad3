/** Names the global symbol under which the preload leaves its state, because it is bundled apart. */
export const PRELOAD_KEY = 'nestjs-startup:preload';

export interface PackageTime {
  name: string;
  durationMs: number;
  importedBy?: string[];
  importers?: { files: number; packages: number };
}

export interface Recorder {
  /** An ES module calls this as its last statement. */
  evaluated(name: string): void;
  /** Stops recording, and returns the times up to `untilMs` since the process began. */
  finish(untilMs: number): PackageTime[];
}

export interface PreloadState {
  /** Set if a report is asked for, until the first app takes the times. */
  recorder?: Recorder;
}

/** Unset in a process that was started without the preload. */
export function preloadState(): PreloadState | undefined {
  return Reflect.get(globalThis, Symbol.for(PRELOAD_KEY)) as PreloadState | undefined;
}

/** Names the global symbol under which the preload leaves its state, because it is bundled apart. */
export const PRELOAD_KEY = 'nestjs-startup:preload';

export interface PackageTime {
  name: string;
  durationMs: number;
  importedBy?: string[];
  importers?: { files: number; packages: number };
}

export interface PreloadState {
  saveResolutions?(): void;
  /** While loading is recorded, each ES module calls this as its last statement. */
  onEvaluated?(name: string): void;
  /** Stops that recording, and returns the times up to `untilMs` since the process began. */
  takeTimes?(untilMs: number): PackageTime[];
}

/** Unset in a process that was started without the preload. */
export function preloadState(): PreloadState | undefined {
  return Reflect.get(globalThis, Symbol.for(PRELOAD_KEY)) as PreloadState | undefined;
}

/** Where the preload leaves its recorder. Global, because the preload is bundled apart. */
export const RECORDER = 'nestjs-startup:loading';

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

export function takePackageTimes(untilMs: number): PackageTime[] | undefined {
  const recorder = Reflect.get(globalThis, Symbol.for(RECORDER)) as Recorder | undefined;
  Reflect.deleteProperty(globalThis, Symbol.for(RECORDER));
  return recorder?.finish(untilMs);
}

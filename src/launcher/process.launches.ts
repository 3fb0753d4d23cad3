import { exitSoon } from './process.exit.js';

export interface RunningLaunch {
  /** Asks it to shut down, because another launch of this process has failed. */
  stopWithProcess(): void;
}

const running = new Set<RunningLaunch>();
/** Set once a launch has asked to exit. The first code other than 0 wins. */
let exitCode: number | undefined;

export function addLaunch(launch: RunningLaunch): void {
  running.add(launch);
}

export function stopAllLaunches(): void {
  for (const launch of running) launch.stopWithProcess();
}

/** The process exits when its last launch has ended, if any of them has given a `code`. */
export function endLaunch(launch: RunningLaunch, code?: number): void {
  if (!running.delete(launch)) return;
  if (code !== undefined) exitCode ||= code;
  if (running.size === 0 && exitCode !== undefined) void exitSoon(exitCode);
}

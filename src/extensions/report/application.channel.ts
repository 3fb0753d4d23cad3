import { channel } from 'node:diagnostics_channel';
import type { TaskObserver } from '../../engine/tasks/task.runner.js';
import type { BootReport } from './boot.timeline.js';

/** Carries an `ObservedApplication` for each new app. Not public: it joins two of our bundles. */
export const applications = channel('nestjs-startup:application');

export interface ApplicationObserver extends TaskObserver {
  onReady?(): void;
  /** Startup has failed, or shutdown has begun. */
  onEnding?(failure: { error: unknown } | undefined): void;
  /** The last thing that the app waits for. */
  onReleased?(): unknown;
}

export interface ObservedApplication {
  boot(): BootReport;
  observe(observer: ApplicationObserver): void;
}

import { showDuration } from '../engine/errors/error.text.js';
import { StartupError } from '../engine/errors/startup.error.js';
import { wrapMethod } from '../engine/patch.js';
import { watchForStall } from '../engine/time/stall.watch.js';
import { logger } from './startup.logger.js';
import { firstWarningAfter } from './test.runner.js';

interface Named {
  readonly name?: string;
  readonly module?: Named;
}

interface Scanner {
  /** `scope` is the chain of modules that import the one being scanned. */
  scanForModules?(parameters: { readonly scope?: readonly Named[] }): unknown;
}

/** Nest awaits each entry of `imports`, so a promise there can stall the scan. */
export function watchScan(scanner: Scanner, scan: () => Promise<unknown>): Promise<unknown> {
  let importer: Named | undefined;
  const restore = wrapMethod(scanner, 'scanForModules', (scanOne) => (parameters) => {
    importer = parameters.scope?.at(-1);
    return scanOne(parameters);
  });
  const what = (): string =>
    importer
      ? `an entry in the imports of ${(importer.module ?? importer).name}`
      : 'the root module';
  return new Promise((resolve, reject) => {
    const stop = watchForStall({
      slowAfter: firstWarningAfter(),
      onSlow: (elapsed) =>
        logger.warn(
          `Nest is still scanning after ${showDuration(elapsed)}. It waits for ${what()}, which is a promise.`,
        ),
      onIdle: () => {
        stop();
        const problem = `Startup failed in ${what()} (nothing is left that could settle its promise).`;
        const fix = 'make that promise resolve or reject on every path.';
        reject(new StartupError('TASK_FAILED', problem, { fix }));
      },
    });
    scan()
      .finally(() => (stop(), restore?.()))
      .then(resolve, reject);
  });
}

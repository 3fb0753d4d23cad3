import { clearTimeout, setTimeout } from '../../engine/time/real.timers.js';
import { TIME } from '../../engine/time/timings.js';
import { isTestingLogger, logger } from '../../nest/startup.logger.js';
import { isUnderTest } from '../../nest/test.runner.js';
import type { Parts } from '../application.parts.js';

/** Warns of what was asked for, but cannot take effect in this kind of app. */
export function warnBeforeInit({ environment, probes, host }: Parts): void {
  if (environment.getSwitch('startup.dry-run')) {
    logger.warn('--startup.dry-run needs StartupApplication.run(). This is a real start.');
  }
  // A test may initialise the module alone, without an app.
  if (probes?.hasOwnPort === false && host.httpServers.length === 0 && !isTestingLogger()) {
    logger.warn('There is no HTTP server to answer the probes on. Set "probes.port".');
  }
}

export function warnAfterListen({ host, state: { ending } }: Parts): void {
  const isCovered = (): boolean => host.hasShutdownHooks || process.listenerCount('SIGTERM') > 0;
  if (isCovered() || isUnderTest() || host.isTestingModule || ending.aborted) return;
  const warn = (): void => {
    if (!isCovered())
      logger.warn(
        'SIGTERM will skip graceful shutdown. Call app.enableShutdownHooks() before listen().',
      );
  };
  const timer = setTimeout(warn, TIME.hooksAfterListen).unref();
  ending.addEventListener('abort', () => clearTimeout(timer));
}

import type { ProbeEndpoints } from '../../features/availability/probe.endpoints.js';
import { isOn, type Environment } from '../../features/environment/environment.js';
import type { NestHost } from '../../nest/nest.host.js';
import { isTestingLogger, logger } from '../../nest/startup.logger.js';
import { isUnderTest } from '../../nest/test.runner.js';
import { clearTimeout, setTimeout } from '../../engine/time/real.timers.js';

/** For what was asked for, but cannot take effect in this kind of app. */
export function warnBeforeInit(
  environment: Environment,
  probes: ProbeEndpoints | undefined,
  host: NestHost,
): void {
  if (isOn(environment.getProperty('startup.dry-run'))) {
    logger.warn('--startup.dry-run needs StartupApplication.run(). This is a real start.');
  }
  // A test may initialise the module alone, without an app.
  if (probes?.hasOwnPort === false && host.httpServers.length === 0 && !isTestingLogger()) {
    logger.warn('There is no HTTP server to answer the probes on. Set "probes.port".');
  }
}

/** A program may enable the hooks just after `listen()`. */
const HOOKS_GRACE = 500;

export function warnAfterListen(host: NestHost, ending: AbortSignal): void {
  const isCovered = (): boolean => host.hasShutdownHooks || process.listenerCount('SIGTERM') > 0;
  if (isCovered() || isUnderTest() || host.isTestingModule || ending.aborted) return;
  const warn = (): void => {
    if (!isCovered())
      logger.warn(
        'SIGTERM will skip graceful shutdown. Call app.enableShutdownHooks() before listen().',
      );
  };
  const timer = setTimeout(warn, HOOKS_GRACE).unref();
  ending.addEventListener('abort', () => clearTimeout(timer));
}

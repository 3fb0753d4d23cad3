import { awaitLogWrites } from '../../nest/log.writes.js';
import { runLastSteps } from '../../nest/process.end.js';
import { logSignal } from '../../nest/process.signals.js';
import { isUnderTest } from '../../nest/test.runner.js';
import type { Parts } from '../application.parts.js';

/** Begins the stop that `StartupService.shutdown()` asks for. Nest's hooks are told of a SIGTERM. */
export function stopFromInside({ host, launch, state }: Parts, cause: string): void {
  if (launch) return launch.requestStop({ cause, signal: 'SIGTERM' });
  if (!state.ending.aborted) logSignal(cause);
  // A microservice that is connected to an HTTP app is closed by that app.
  void host.apps.findLast((it) => !host.isConnected(it))!.close('SIGTERM');
}

/** Gives the process the exit code of an app that has closed after `StartupService.shutdown()`. */
export async function applyExitCode({ host, launch }: Parts, isClean: boolean): Promise<void> {
  if (host.exitCode === undefined || launch || host.isTestingModule) return;
  const code = host.exitCode || (isClean ? 0 : 1);
  if (host.hasShutdownHooks) {
    await awaitLogWrites();
    await runLastSteps();
    process.exit(code || process.exitCode);
  }
  if (code !== 0 && !isUnderTest()) process.exitCode = code;
}

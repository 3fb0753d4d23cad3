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
export async function applyExitCode(
  { host, launch, state }: Parts,
  isClean: boolean,
): Promise<void> {
  if (!host.exitRequest || launch || host.isTestingModule) return;
  const code = host.exitRequest.code || (isClean ? 0 : 1);
  if (host.hasShutdownHooks) {
    await awaitLogWrites();
    await runLastSteps();
    process.exit(code || process.exitCode);
  }
  if (isUnderTest()) return;
  if (code !== 0) process.exitCode = code;
  if (state.is('cancelled')) keepCodeIfUncaught(state.reason, code);
}

/** The cancelled `init()` or `listen()` rejects next. If nobody catches that, Node would exit with 1. */
function keepCodeIfUncaught(rejection: unknown, code: number): void {
  process.once('uncaughtExceptionMonitor', (error) => {
    if (error === rejection) process.once('exit', () => (process.exitCode = code));
  });
}

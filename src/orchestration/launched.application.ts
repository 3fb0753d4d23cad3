import { exitCodeOf } from '../launcher/exit-code.generator.js';
import type { LaunchedApplication } from '../launcher/launch.js';
import { LifecycleMember } from '../lifecycle/lifecycle.member.js';
import { describePlan } from '../report/dry-run.text.js';
import { inRunOrder } from '../tasks/graph.planner.js';
import type { ApplicationOrchestrator } from './application.orchestrator.js';

/** An app as the launcher sees it. */
export function launchedApplication(orchestrator: ApplicationOrchestrator): LaunchedApplication {
  const { registry, runner, initialization } = orchestrator.parts;
  let exitCode: Promise<number> | undefined;
  return {
    closed: orchestrator.closed.promise,
    hasFailed: () => orchestrator.failure !== undefined,
    isClean: () => orchestrator.teardown.outcome.isClean,
    undone: () => orchestrator.teardown.outcome.undone,
    backgroundWork: () => runner.idle(),

    hasRunningIntake: () =>
      registry.all.map((it) => LifecycleMember.of(it)).some((it) => it?.isIntake && it.isRunning()),

    exitCode: () =>
      (exitCode ??= exitCodeOf(registry.all.filter((it) => initialization.isInitialized(it)))),

    accountOf(error) {
      const { passedOn } = orchestrator.executor;
      return passedOn && passedOn.error === error ? passedOn.account : undefined;
    },

    describePlan() {
      const components = registry.all;
      const switchedOff = orchestrator.executor.vet(components);
      const sections = Object.values(orchestrator.sequence)
        .flat()
        .flatMap(({ title, plan }) =>
          title ? { title, steps: inRunOrder(plan(components)) } : [],
        );
      const planned = new Set(sections.flatMap(({ steps }) => steps.map(({ task }) => task)));
      for (const member of components.flatMap((it) => LifecycleMember.of(it) ?? [])) {
        const { name, stage } = member.start;
        const reason = 'it waits for StartupService.start()';
        if (!planned.has(member.start)) switchedOff.push({ name, stage, reason });
      }
      return describePlan(sections, switchedOff);
    },
  };
}

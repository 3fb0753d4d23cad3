import { StartupError } from '../../engine/errors/startup.error.js';
import { planTogether, planTurns } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import type { Task } from '../../engine/tasks/task.js';
import { coordinated } from '../coordination/coordinated.task.js';
import type { Coordinator } from '../coordination/coordinator.js';
import type { Component } from '../discovery/component.js';
import { withNeeds } from '../discovery/component.registry.js';
import type { Declaration, MethodKey } from '../discovery/declaration.js';
import type { SwitchedOff } from '../discovery/declaration.reader.js';
import { compareOrder, orderOf } from '../discovery/order.decorator.js';
import type { ApplicationArguments } from '../environment/application.arguments.js';
import { RUNNER, type RunnerSettings } from './runner.decorators.js';

interface Runner {
  readonly component: Component;
  readonly key: MethodKey | undefined;
  readonly settings: RunnerSettings;
  readonly task: Task;
}

/** Puts runners in their order. */
export class RunnerPlanner {
  constructor(
    private readonly args: ApplicationArguments,
    private readonly settings: { readonly runners: boolean; readonly coordinator?: Coordinator },
  ) {}

  /** Throws if a runner could not be guarded as it asks. Returns those that are switched off. */
  check(components: readonly Component[]): SwitchedOff[] {
    const all = this.find(components);
    const reason = 'the option "runners" is false';
    if (!this.settings.runners)
      return all.map(({ task: { name, stage } }) => ({ name, stage, reason }));
    for (const { settings, task } of this.settings.coordinator ? [] : all) {
      if (!settings.once && !settings.exclusive) continue;
      const option = settings.once ? 'once' : 'exclusive';
      throw new StartupError(
        'MISSING_COORDINATOR',
        `${task.name} sets "${option}" without a coordinator.`,
        {
          task: task.name,
          fix: 'pass a PostgresCoordinator or a RedisCoordinator as "coordinator" to StartupModule (in tests, a MemoryCoordinator).',
        },
      );
    }
    return [];
  }

  planForeground(components: readonly Component[]): Step[] {
    const runners = this.toRun(components, false);
    let turn = 0;
    return planTurns(
      runners.map(({ task, settings, order }, index) => {
        const previous = runners[index - 1];
        const overlaps =
          settings.concurrent && previous?.settings.concurrent && previous.order === order;
        return { task, turn: overlaps ? turn : ++turn };
      }),
    );
  }

  /** They begin in order, and none waits for another: one may well run until shutdown. */
  planBackground(components: readonly Component[]): Step[] {
    return planTogether(this.toRun(components, true).map(({ task }) => task));
  }

  private toRun(components: readonly Component[], inBackground: boolean): Ordered[] {
    const all = this.settings.runners ? this.find(components) : [];
    return sorted(
      all.filter(({ settings: { background = false } }) => background === inBackground),
    );
  }

  private find(components: readonly Component[]): Runner[] {
    const runners: Runner[] = [];
    for (const component of components) {
      const declared = component.declared(RUNNER);
      for (const declaration of declared) {
        // On the class and on `run` as well, it is still one runner.
        if (declared.find(({ key }) => key === declaration.key) !== declaration) continue;
        const task = component.once(declaration, () => this.taskOf(component, declaration));
        runners.push({ component, key: declaration.key, settings: declaration.options, task });
      }
    }
    return runners;
  }

  private taskOf(component: Component, { key, options }: Declaration<RunnerSettings>): Task {
    const { args } = this;
    const { coordinator } = this.settings;
    const task = component.task(
      options.background ? 'background' : 'runners',
      key!,
      options,
      (context) =>
        options.commandLine
          ? component.call(key!, ...args.getSourceArgs())
          : component.call(key!, args, context),
    );
    return coordinator ? coordinated(task, options, coordinator) : task;
  }
}

type Ordered = Runner & { readonly order: number | undefined };

function sorted(runners: readonly Runner[]): Ordered[] {
  const rank = (a: Ordered, b: Ordered): number =>
    compareOrder(a.order, b.order) ||
    Number(a.settings.commandLine ?? false) - Number(b.settings.commandLine ?? false);
  const all = runners
    .map((it) => ({ ...it, order: it.settings.order ?? orderOf(it.component, it.key) }))
    .sort((a, b) => rank(a, b) || a.component.position - b.component.position);
  const ties: Ordered[][] = [];
  all.forEach((runner, index) => {
    runner.task.rank = runner.order;
    if (index > 0 && rank(all[index - 1], runner) === 0) ties[ties.length - 1].push(runner);
    else ties.push([runner]);
  });
  return ties.flatMap(injectedFirst);
}

/** As in initialisation, a provider follows those that it injects. */
function injectedFirst(tied: readonly Ordered[]): readonly Ordered[] {
  if (tied.length === 1) return tied;
  const inInitOrder = withNeeds(tied.map(({ component }) => component));
  const places = new Map(inInitOrder.map((component, index) => [component, index]));
  return tied.toSorted((a, b) => places.get(a.component)! - places.get(b.component)!);
}

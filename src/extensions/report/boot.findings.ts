import { showDuration, showList } from '../../engine/errors/error.text.js';
import type { TaskRecord } from '../../engine/tasks/task.record.js';
import type { Component } from '../../features/discovery/component.js';
import { cacheChannel } from '../preload/cache.channel.js';
import type { PackageTime } from '../preload/preload.state.js';
import type { BootReport } from './boot.timeline.js';
import { directPackages, showImporters } from './direct.packages.js';

/** One thing that would shorten the boot. Text between backticks is code. */
export interface Finding {
  readonly stakeMs: number;
  readonly problem: string;
  readonly advice: string;
}

export interface Evidence {
  readonly boot: BootReport;
  readonly records: readonly TaskRecord[];
  /** The factories and tasks that the boot waited for. */
  readonly critical: ReadonlyArray<BootReport['providers'][number] | TaskRecord>;
  readonly labelOf: (entry: { name: string }) => string;
  /** Those of the app, without this package's own. */
  readonly components: readonly Component[];
  /** What `parallelNestHooks` would save. */
  readonly parallelSaving: number;
}

/** The share of loading that the preload saves in `bench/boot.mjs`, roughly. */
const PRELOAD_SAVING = 0.25;
/** Every app needs these from the start. */
const NEEDED = /^(\(application\)|@nestjs\/(common|core|platform-.*)|nestjs-startup|rxjs)$/;

/** At most three, largest first. Less than a twentieth of the boot is not worth the reader's time. */
export function findingsOf(evidence: Evidence): Finding[] {
  const { boot, critical, labelOf, parallelSaving } = evidence;
  const timeOf = (phase: string): number =>
    boot.phases.find(({ name }) => name === phase)?.durationMs ?? 0;
  const isLarge = (ms: number): boolean => ms >= Math.max(10, boot.durationMs / 20);
  const loadingMs = timeOf('loading modules');
  const findings: Finding[] = [
    {
      // Both the preload and `runBundle` subscribe to this channel.
      stakeMs: cacheChannel.hasSubscribers ? 0 : loadingMs * PRELOAD_SAVING,
      problem: `Loading modules takes ${showDuration(loadingMs)}, with no cache.`,
      advice: 'Use the preload, on Node 22.15 or later: `node --import nestjs-startup/register`.',
    },
    {
      stakeMs: parallelSaving,
      problem: 'Hooks that wait run one after another, and could overlap.',
      advice: 'Set `parallelNestHooks: true`, if each hook needs only what its provider injects.',
    },
    {
      stakeMs: timeOf('earlier apps'),
      problem: 'Another app is built and thrown away before this one.',
      advice:
        'If it only reads settings, read them without Nest, or from this app after `create()`.',
    },
    // One that another package imports too is loaded whatever the app does.
    ...directPackages(boot.packages ?? [])
      .filter(({ name, importers }) => !NEEDED.test(name) && importers?.packages === 0)
      .map(aboutPackage),
    ...critical
      .filter(({ durationMs }) => isLarge(durationMs))
      .map((it) =>
        'stage' in it ? aboutTask(it, evidence) : aboutProvider(labelOf(it), it.durationMs),
      ),
  ];
  return findings
    .filter(({ stakeMs }) => isLarge(stakeMs))
    .sort((a, b) => b.stakeMs - a.stakeMs)
    .slice(0, 3);
}

function aboutPackage(it: PackageTime): Finding {
  const [name, importers] = [`\`${it.name}\``, showImporters(it)];
  return {
    stakeMs: it.durationMs,
    problem: `${name} is slow to load.`,
    advice:
      it.importers!.files === 1
        ? `If startup does not need ${name}, load it later with \`await import()\` in \`${importers}\`.`
        : `${importers} import ${name}, and loading it later saves time only if all of them do.`,
  };
}

function aboutProvider(label: string, stakeMs: number): Finding {
  return {
    stakeMs,
    problem: `The boot waits while Nest makes \`${label}\`.`,
    advice: `Every hook and runner waits for \`${label}\`, so look at what its factory or constructor does.`,
  };
}

function aboutTask(task: TaskRecord, evidence: Evidence): Finding {
  const label = `\`${evidence.labelOf(task)}\``;
  const users = usersOf(task, evidence).map((it) => `\`${it}\``);
  const mayMove = task.stage === 'runners' && !task.isCoordinated && users.length === 0;
  return {
    stakeMs: task.durationMs,
    problem: `The boot waits for ${label}.`,
    advice: mayMove
      ? `If the first request can do without ${label}, give it \`background: true\`.`
      : `${showList(users, 3) || 'The first request'} may depend on ${label}, so make that faster where it is.`,
  };
}

/** What may need a task's work: later runners, and what injects its provider or shares one with it. */
function usersOf(task: TaskRecord, { records, components, labelOf }: Evidence): string[] {
  const own = task.component as Component | undefined;
  const later = records.filter(
    ({ stage, attempts, startMs }) =>
      ['runners', 'intake'].includes(stage) &&
      attempts > 0 &&
      startMs >= task.startMs + task.durationMs,
  );
  const shared = [own, ...(own?.injects.filter((it) => components.includes(it)) ?? [])];
  const others = components.filter((it) =>
    it.injects.some((need) => (shared.includes(it) ? need === own : shared.includes(need))),
  );
  return [...new Set([...later.map(labelOf), ...others.map(({ name }) => name)])];
}

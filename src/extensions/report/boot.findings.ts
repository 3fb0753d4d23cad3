import { showDuration } from '../../engine/errors/error.text.js';
import type { BootReport } from './boot.timeline.js';

/** One thing that would shorten the boot. Text between backticks is code. */
export interface Finding {
  readonly stakeMs: number;
  readonly problem: string;
  readonly advice: string;
}

export interface Evidence {
  readonly boot: BootReport;
  /** The factories and tasks that the boot waited for. */
  readonly critical: ReadonlyArray<{ label: string; durationMs: number; isProvider: boolean }>;
  /** What `parallelNestHooks` would save. */
  readonly parallelSaving: number;
  readonly isPreloaded: boolean;
}

/** The share of loading that the preload saves in `bench/boot.mjs`, rounded down. */
const PRELOAD_SAVING = 0.25;
/** Every app needs these from the start. */
const NEEDED = /^(\(application\)|@nestjs\/(common|core|platform-.*)|nestjs-startup|rxjs)$/;

/** At most three, largest first. Less than a twentieth of the boot is not worth the reader's time. */
export function findingsOf({ boot, critical, parallelSaving, isPreloaded }: Evidence): Finding[] {
  const loadingMs = boot.phases.find(({ name }) => name === 'loading modules')?.durationMs ?? 0;
  const findings: Finding[] = [
    {
      stakeMs: isPreloaded ? 0 : loadingMs * PRELOAD_SAVING,
      problem: `Loading modules takes ${showDuration(loadingMs)}, with no cache.`,
      advice: 'Use the preload, on Node 22.15 or later: `node --import nestjs-startup/register`.',
    },
    {
      stakeMs: parallelSaving,
      problem: 'Hooks that wait run one after another, and could overlap.',
      advice: 'Set `parallelNestHooks: true`, if each hook needs only what its provider injects.',
    },
    ...(boot.packages ?? [])
      .filter(({ name }) => !NEEDED.test(name))
      .map(({ name, durationMs, importedBy = [] }) => ({
        stakeMs: durationMs,
        problem: `\`${name}\` is slow to load.`,
        advice: `If startup does not need it, load it later with \`await import()\`${importedBy.length > 0 ? `. It comes in through \`${[...importedBy, name].join(' → ')}\`` : ''}.`,
      })),
    ...critical.map(({ label, durationMs, isProvider }) => ({
      stakeMs: durationMs,
      problem: isProvider
        ? `The boot waits while Nest makes \`${label}\`.`
        : `The boot waits for \`${label}\`.`,
      advice: isProvider
        ? 'Check what its factory or constructor waits for, or let it connect on first use.'
        : 'If the first request can do without it, make it a runner with `background: true`.',
    })),
  ];
  return findings
    .filter(({ stakeMs }) => stakeMs >= Math.max(10, boot.durationMs / 20))
    .sort((a, b) => b.stakeMs - a.stakeMs)
    .slice(0, 3);
}

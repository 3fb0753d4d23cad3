import { showCount, showDuration } from '../../engine/errors/error.text.js';
import { PHASES, type BootPhase, type BootReport } from './boot.timeline.js';
import { breakable, showTime } from './waterfall.html.js';

const SLOWEST = 10;

/** One bar for the whole boot, then its slowest packages and providers. */
export function bootSections(
  { durationMs, phases, packages, providers }: BootReport,
  saving: number,
): string {
  const share = (ms: number): number => (100 * ms) / (durationMs || 1);
  const colour = (name: string): string => `phase${PHASES.indexOf(name as BootPhase)}`;
  const segments = phases.map(
    (it) =>
      `<span class="${colour(it.name)}" style="width:${share(it.durationMs).toFixed(2)}%" title="${it.name}"></span>`,
  );
  const legend = phases.map(
    (it) =>
      `<li><i class="${colour(it.name)}"></i>${it.name} <span class="muted">${showTime(it.durationMs)}, ${Math.round(share(it.durationMs))}%</span></li>`,
  );
  return [
    `<div class="boot">${segments.join('')}</div>`,
    `<ol class="legend">${legend.join('')}</ol>`,
    saving >= durationMs / 20 &&
      `<p class="hint"><code>parallelNestHooks: true</code> would save about ${showDuration(saving)}, if each hook needs only what its provider injects.</p>`,
    packages
      ? ranking(
          'packages',
          packages.map((it) => ({
            ...it,
            note: it.importedBy && `from ${it.importedBy.join(' → ')}`,
          })),
        )
      : '<p class="muted">For loading time by package, start Node with <code>--import nestjs-startup/register</code>.</p>',
    ranking(
      'providers',
      providers.map((it) => ({ ...it, note: it.module })),
    ),
  ]
    .filter(Boolean)
    .join('\n');
}

function ranking(
  title: string,
  entries: ReadonlyArray<{ name: string; note?: string; durationMs: number }>,
): string {
  if (entries.length === 0) return '';
  const sorted = entries.toSorted((a, b) => b.durationMs - a.durationMs);
  const rows = sorted.slice(0, SLOWEST).map(({ name, note, durationMs }) => {
    const width = ((100 * durationMs) / sorted[0].durationMs).toFixed(2);
    const label = breakable(name) + (note ? ` <span class="muted">${breakable(note)}</span>` : '');
    return `<div class="rank"><span class="label">${label}</span><span class="gauge"><span style="width:${width}%"></span></span><span class="time">${showTime(durationMs)}</span></div>`;
  });
  const rest = sorted.slice(SLOWEST);
  const restMs = rest.reduce((sum, it) => sum + it.durationMs, 0);
  const more =
    rest.length > 0
      ? `<p class="muted">${showCount(rest.length, 'other')}: ${showTime(restMs)} in all.</p>`
      : '';
  return `<section><h2>Slowest ${title}</h2>\n${rows.join('\n')}${more}</section>`;
}

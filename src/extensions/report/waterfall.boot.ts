import { showCount, showDuration } from '../../engine/errors/error.text.js';
import { PHASES, type BootPhase, type BootReport } from './boot.timeline.js';
import { directPackages, showImporters } from './direct.packages.js';
import { breakable, showTime } from './waterfall.html.js';

const SLOWEST = 10;

/** One bar for the whole boot. */
export function bootBar({ durationMs, phases }: BootReport, saving: number): string {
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
  ]
    .filter(Boolean)
    .join('\n');
}

export function packageRanking({ packages }: BootReport): string {
  if (!packages)
    return '<p class="muted">For loading time by package, start Node with <code>--import nestjs-startup/register</code>.</p>';
  const sorted = directPackages(packages);
  const rows = sorted.slice(0, SLOWEST).map((it) => {
    const width = ((100 * it.durationMs) / sorted[0].durationMs).toFixed(2);
    const note = it.importers
      ? ` <span class="muted">imported by ${breakable(showImporters(it))}</span>`
      : '';
    return `<div class="rank"><span class="label">${breakable(it.name)}${note}</span><span class="gauge"><span style="width:${width}%"></span></span><span class="time">${showTime(it.durationMs)}</span></div>`;
  });
  const rest = sorted.slice(SLOWEST);
  const restMs = rest.reduce((sum, it) => sum + it.durationMs, 0);
  const more =
    rest.length > 0
      ? `<p class="muted">${showCount(rest.length, 'other')}: ${showTime(restMs)} in all.</p>`
      : '';
  return `<section><h2>Slowest packages <span class="muted">with their own dependencies</span></h2>\n${rows.join('\n')}${more}</section>`;
}

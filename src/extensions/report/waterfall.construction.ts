import type { BootReport } from './boot.timeline.js';
import { breakable, showTime } from './waterfall.html.js';

type Provider = BootReport['providers'][number];

const MAX_ROWS = 30;

/**
 * The providers that construction waited for, in order. Nest starts a provider as soon as it can,
 * so each has waited for the one that ended last before it began.
 */
export function criticalProviders(providers: readonly Provider[]): Provider[] {
  const endOf = ({ startMs, durationMs }: Provider): number => startMs + durationMs;
  const path: Provider[] = [];
  for (const provider of providers.toSorted((a, b) => endOf(b) - endOf(a)))
    if (path.length === 0 || endOf(provider) <= path[0].startMs) path.unshift(provider);
  return path;
}

export function constructionChart(
  { providers, phases }: BootReport,
  critical: readonly Provider[],
  labelOf: (provider: Provider) => string,
): string {
  const phase = phases.find(({ name }) => name === 'constructing');
  if (!phase || providers.length === 0) return '';
  const slowest = new Set(
    providers.toSorted((a, b) => b.durationMs - a.durationMs).slice(0, MAX_ROWS),
  );
  const share = (ms: number): number => Math.min(100, (100 * ms) / (phase.durationMs || 1));
  const rows = providers
    .filter((it) => slowest.has(it))
    .map((it) => {
      const left = share(it.startMs - phase.startMs);
      const width = Math.min(100 - left, share(it.durationMs));
      const isCritical = critical.includes(it);
      return `<div class="made${isCritical ? ' critical' : ''}"><span class="name">${isCritical ? '◆ ' : ''}${breakable(labelOf(it))}</span><span class="track"><span class="bar" style="left:${left.toFixed(2)}%;width:${width.toFixed(2)}%"></span></span><span class="time">${showTime(it.durationMs)}</span></div>`;
    });
  return `<section><h2>Constructors and factories <span class="muted">${showTime(phase.durationMs)}</span></h2>\n${rows.join('\n')}</section>`;
}

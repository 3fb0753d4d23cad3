import type { BootReport } from './boot.timeline.js';
import { barAndTime, breakable, showTime } from './waterfall.html.js';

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
  const axis = { from: phase.startMs, span: phase.durationMs };
  const rows = providers
    .filter((it) => slowest.has(it))
    .map((it) => {
      const isCritical = critical.includes(it);
      return `<div class="made${isCritical ? ' critical' : ''}"><span class="name">${isCritical ? '◆ ' : ''}${breakable(labelOf(it))}</span>${barAndTime(it, axis)}</div>`;
    });
  return `<section><h2>Constructors and factories <span class="muted">${showTime(phase.durationMs)}</span></h2>\n${rows.join('\n')}</section>`;
}

import { showCount, showDuration, showList } from '../../engine/errors/error.text.js';
import { problemOf } from '../../engine/errors/startup.error.js';
import { hasFailed, isTeardown, type TaskRecord } from '../../engine/tasks/task.record.js';
import { describeRun } from './app.identity.js';
import { findingsOf, type Evidence, type Finding } from './boot.findings.js';
import type { BootReport } from './boot.timeline.js';
import { labelsFor } from './report.labels.js';
import { bootBar, packageRanking } from './waterfall.boot.js';
import { constructionChart, criticalProviders } from './waterfall.construction.js';
import { barAndTime, breakable, escape, showTime, type Axis } from './waterfall.html.js';
import { WATERFALL_STYLES } from './waterfall.styles.js';

type RowWriter = (record: TaskRecord, axis: Axis) => string;

const MAX_ERROR_LENGTH = 2000;

/** One page with no script and nothing to fetch. */
export function waterfallPage(
  records: readonly TaskRecord[],
  criticalPath: readonly TaskRecord[],
  durationMs: number,
  boot: BootReport,
  { parallelSaving, components }: Pick<Evidence, 'parallelSaving' | 'components'>,
): string {
  const critical = new Set(criticalPath);
  const charts = groupBy(records, ({ stage, status, startMs }) => {
    if (isTeardown(stage) && status !== 'skipped') return 'Shutdown';
    return startMs > durationMs ? 'After startup' : 'Startup';
  });
  const failures = records.filter(hasFailed).map(({ name }) => name);
  const labelOf = labelsFor([...boot.providers, ...records]);
  const providers = criticalProviders(boot.providers);
  const path = [...providers, ...criticalPath];
  const pathMs = path.reduce((sum, it) => sum + it.durationMs, 0);
  const heaviest = path.filter((it) => it.durationMs >= pathMs / 100);
  const findings = findingsOf({
    boot,
    records,
    critical: path,
    labelOf,
    components,
    parallelSaving,
  });
  const rowOf: RowWriter = (record, axis) =>
    row(record, labelOf(record), axis, critical.has(record));
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Startup report</title>
<style>${WATERFALL_STYLES}</style>
<h1>Startup took ${showDuration(boot.durationMs)}</h1>
<p class="muted">${escape(describeRun())}</p>
${failures.length > 0 ? `<p class="problems">Failed: ${escape(showList(failures))}</p>` : ''}
${verdict(findings)}
${bootBar(boot, parallelSaving)}
<p class="muted tasks">From <code>init()</code> on: ${showDuration(durationMs)}, ${showCount(records.length, 'task')}. <span class="mark">◆</span> marks the critical path; a striped bar was retried.</p>
${heaviest.length > 0 ? `<p>After loading, most of the time: ${heaviest.map((it) => breakable(labelOf(it))).join(' → ')}</p>` : ''}
${constructionChart(boot, providers, labelOf)}
${[...charts].map(([title, group]) => chart(title, group, rowOf, durationMs)).join('\n')}
${packageRanking(boot)}
</html>
`;
}

function verdict(findings: readonly Finding[]): string {
  if (findings.length === 0) return '<p>No single thing takes a twentieth of this boot.</p>';
  const show = (text: string): string =>
    text
      .split('`')
      .map((part, index) => (index % 2 ? `<code>${breakable(part)}</code>` : escape(part)))
      .join('');
  const items = findings.map(
    ({ stakeMs, problem, advice }) =>
      `<li><b>${showDuration(stakeMs)}</b><span><strong>${show(problem)}</strong>${show(advice)}</span></li>`,
  );
  return `<ol class="findings">${items.join('\n')}</ol>`;
}

function chart(
  title: string,
  records: readonly TaskRecord[],
  rowOf: RowWriter,
  startupMs: number,
): string {
  const axis = title === 'Startup' ? { from: 0, span: startupMs } : axisOf(records);
  const ticks = [1, 2, 3, 4].map(
    (quarter) => `<span>${showTime((axis.span * quarter) / 4)}</span>`,
  );
  const stages = [...groupBy(records, ({ stage }) => stage)].map(
    ([stage, group]) => `<details open>
<summary>${stage} <span>${showCount(group.length, 'task')}, ${showTime(axisOf(group).span)}</span></summary>
${group.map((record) => rowOf(record, axis)).join('\n')}
</details>`,
  );
  return `<section>
<h2>${title}</h2>
<div class="axis"><span></span><span class="ticks">${ticks.join('')}</span></div>
${stages.join('\n')}
</section>`;
}

function row(record: TaskRecord, label: string, axis: Axis, isCritical: boolean): string {
  const { stage, status, attempts, error, rank } = record;
  const classes = ['row', status, isCritical && 'critical', attempts > 1 && 'retried'];
  const tags = [
    status !== 'ok' && status,
    attempts > 1 && `${attempts} attempts`,
    rank !== undefined &&
      `${['runners', 'background'].includes(stage) ? 'order' : 'phase'} ${rank}`,
  ].filter(Boolean);
  const problem = error === undefined ? '' : problemOf(error).slice(0, MAX_ERROR_LENGTH);
  return [
    `<div class="${classes.filter(Boolean).join(' ')}">`,
    `<span class="name">${isCritical ? '◆ ' : ''}${breakable(label)}`,
    ...tags.map((tag) => ` <span class="tag">${tag}</span>`),
    `</span>${barAndTime(record, axis)}`,
    problem &&
      `<span class="error">${status === 'ok' ? 'Earlier attempt: ' : ''}${escape(problem)}</span>`,
    '</div>',
  ].join('');
}

function axisOf(records: readonly TaskRecord[]): Axis {
  const from = records.reduce((min, { startMs }) => Math.min(min, startMs), Infinity);
  const to = records.reduce(
    (max, { startMs, durationMs }) => Math.max(max, startMs + durationMs),
    0,
  );
  return { from, span: to - from };
}

function groupBy(
  records: readonly TaskRecord[],
  keyOf: (record: TaskRecord) => string,
): Map<string, TaskRecord[]> {
  const groups = new Map<string, TaskRecord[]>();
  for (const record of records) {
    const key = keyOf(record);
    if (!groups.get(key)?.push(record)) groups.set(key, [record]);
  }
  return groups;
}

/** The waterfall's style sheet. No state is told by colour alone: each has a mark or a word too. */
export const WATERFALL_STYLES = `
:root { color-scheme: light dark; --page: #fff; --ink: #1c2128; --muted: #57606a; --line: #d8dee4;
  --band: #f3f5f7; --bar: #6f9fd8; --critical: #b45309; --bad: #c62828; --idle: #9aa4af; }
@media (prefers-color-scheme: dark) {
  :root { --page: #0f1318; --ink: #e6edf3; --muted: #9da7b3; --line: #2d343d;
    --band: #191f27; --bar: #4f80bd; --critical: #f5a742; --bad: #ff8078; --idle: #5d6772; }
}
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 24px; max-width: 1400px; background: var(--page); color: var(--ink);
  font: 14px/1.5 system-ui, sans-serif; }
h1 { margin: 0; font-size: 22px; }
h2 { margin: 24px 0 0; font-size: 16px; }
p, ul { margin: 6px 0; overflow-wrap: anywhere; }
.muted, .axis, .time, summary span { color: var(--muted); }
.row, .made, .axis, .rank { display: grid; grid-template-columns: minmax(160px, 34%) 1fr 76px; gap: 0 12px; padding: 1px 8px; }
.axis { position: sticky; top: 0; z-index: 1; background: var(--page); font-size: 12px; }
.ticks { display: grid; grid-template-columns: repeat(4, 1fr); text-align: right; }
summary { padding: 2px 8px; background: var(--band); font-weight: 600; cursor: pointer; }
summary span { font-weight: 400; }
.row:hover { background: var(--band); }
.name, .label { overflow-wrap: anywhere; }
bdi { display: inline-block; max-width: 100%; vertical-align: top; }
.time { text-align: right; font-variant-numeric: tabular-nums; }
.track { position: relative; border-left: 1px solid var(--line);
  background: linear-gradient(to left, var(--line) 1px, transparent 1px) 0 0 / 25% 100%; }
.bar { position: absolute; top: 4px; height: 13px; min-width: 3px; border-radius: 2px; background: var(--bar); }
.tag { padding: 0 5px; border: 1px solid; border-radius: 8px; font-size: 12px; white-space: nowrap; }
.critical .name, .mark { color: var(--critical); font-weight: 600; }
.critical .bar { background: var(--critical); }
.skipped .name, .cancelled .name { color: var(--muted); }
.skipped .bar, .cancelled .bar { background: var(--idle); }
.failed .name, .timed-out .name, .error, .problems { color: var(--bad); }
.failed .bar, .timed-out .bar { background: var(--bad); }
.retried .bar { background-image: repeating-linear-gradient(135deg, transparent 0 5px, var(--page) 5px 7px); }
.error { grid-column: 1 / -1; padding-left: 16px; font-size: 12px; white-space: pre-wrap; overflow-wrap: anywhere; }
.boot { display: flex; gap: 1px; height: 28px; margin: 12px 0 6px; border-radius: 4px; overflow: hidden; }
.legend { display: flex; flex-wrap: wrap; gap: 2px 18px; margin: 0; padding: 0; list-style: none; }
.legend i { display: inline-block; width: 10px; height: 10px; margin-right: 6px; border-radius: 2px; }
.phase0 { background: #9aa4af; } .phase1 { background: #4477aa; } .phase2 { background: #8866aa; }
.phase3 { background: #66ccee; } .phase4 { background: #228833; } .phase5 { background: #ccbb44; }
.phase6 { background: #aa3377; } .phase7 { background: #ee7733; }
.gauge span { display: block; height: 13px; min-width: 3px; margin-top: 4px; border-radius: 2px; background: var(--bar); }
.hint { padding: 6px 10px; border-left: 3px solid var(--critical); background: var(--band); }
.findings { margin: 14px 0 18px; padding: 0; list-style: none; }
.findings li { display: grid; grid-template-columns: 72px 1fr; gap: 12px; margin: 6px 0; padding: 8px 10px;
  border-left: 3px solid var(--critical); background: var(--band); overflow-wrap: anywhere; }
.findings strong { display: block; }
.label .muted { display: block; font-size: 12px; }
h2 .muted { font-weight: 400; }
.tasks { margin-top: 28px; }
@media (max-width: 600px) {
  body { padding: 12px; }
  .row, .made, .axis, .rank { grid-template-columns: 45% 1fr 58px; gap: 0 6px; padding: 1px 2px; font-size: 12px; }
  .ticks { grid-template-columns: 1fr 1fr; }
  .ticks span:nth-child(odd) { display: none; }
}
`;

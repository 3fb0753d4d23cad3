import { readManifest, versionOf } from '../../nest/package.version.js';

/** As in `catalogue 1.2.0 · 2026-01-31 09:30 UTC · Node 24.12.0 · Nest 12.7.0`. */
export function describeRun(): string {
  const { name = 'The app', version = '' } = readManifest('package.json');
  const date = `${new Date().toISOString().slice(0, 16).replace('T', ' ')} UTC`;
  const nest = versionOf('@nestjs/core');
  return [
    `${name} ${version}`.trim(),
    date,
    `Node ${process.versions.node}`,
    ...(nest ? [`Nest ${nest}`] : []),
  ].join(' · ');
}

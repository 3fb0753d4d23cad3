import type * as ts from 'typescript';
import type { CodeReader } from './code.reader.js';
import { findHookCalls, isLaunch } from './entry.edit.js';
import type { Project } from './project.js';

const OTHER_PACKAGES = [
  'nestjs-graceful-shutdown',
  '@godaddy/terminus',
  'close-with-grace',
  'http-graceful-shutdown',
  'http-terminator',
  'lightship',
  'stoppable',
];

const CONDITIONAL_HOOKS =
  'This app calls enableShutdownHooks() only under a condition. Where that is false, a signal ends it with no drain.';

const CLUSTER = `This app has a node:cluster primary. A signal that ends the primary ends its workers at once, so nothing drains until the primary passes the signal on. Add this to the primary:
  process.on('SIGTERM', () => {
    for (const worker of Object.values(cluster.workers ?? {})) worker?.process.kill('SIGTERM');
  });
It must also stop replacing workers from then on. See "PM2 and cluster" in the package's docs/deploying.md.`;

/** What still keeps this app from a clean stop, and only its author can change. */
export function warningsAbout(
  project: Project,
  code: CodeReader,
  app: ts.CallExpression,
): string[] {
  // A fork is often published under a scope, with the same name.
  const others = [...code.packages]
    .filter((name) => OTHER_PACKAGES.some((it) => `/${name}`.endsWith(`/${it}`)))
    .map((name) => `This app also uses ${name}. Remove it: the two would both close the server.`);
  return [
    ...others,
    ...(isLaunch(code, app) ? [] : warningsAboutHooks(project, code, app)),
    ...(hasDeafPrimary(project, code) ? [CLUSTER] : []),
  ];
}

function warningsAboutHooks(project: Project, code: CodeReader, app: ts.Node): string[] {
  const { ts } = project;
  const calls = findHookCalls(project, code, app);
  if (calls.length === 0) return [];
  // A condition around the app's creation too does not count.
  const isCondition = (it: ts.Node): boolean =>
    [ts.isIfStatement, ts.isConditionalExpression, ts.isBinaryExpression, ts.isCaseClause].some(
      (is) => is(it),
    ) && !ts.findAncestor(app, (around) => around === it);
  const untraced = `${project.fileOf(calls[0]).path} calls enableShutdownHooks(), so no second call was added. Check that it is given this app: otherwise a signal ends the app with no drain.`;
  return [
    ...(code.trace(calls[0]).has(app) ? [] : [untraced]),
    ...(calls.every((it) => ts.findAncestor(it, isCondition)) ? [CONDITIONAL_HOOKS] : []),
  ];
}

/** Whether the app forks a cluster, and none of its listeners on the process ends a worker. */
function hasDeafPrimary(project: Project, code: CodeReader): boolean {
  const { ts } = project;
  // The module may come by import or by require(), and is often cast before it is used.
  const namesCluster = (call: ts.Node): boolean =>
    project
      .fileOf(call)
      .all(ts.isStringLiteral)
      .some(({ text }) => /^(node:)?cluster$/.test(text));
  const forks = code.callsAnywhere('fork').some(namesCluster);
  const passesSignalOn = ['on', 'once']
    .flatMap((method) => code.callsAnywhere(method))
    .filter(({ expression }) => expression.getText().startsWith('process.'))
    .flatMap(({ arguments: given }) => code.reach(given.slice(1)))
    .some((it) => ts.isCallExpression(it) && /\.(kill|disconnect)$/.test(it.expression.getText()));
  return forks && !passesSignalOn;
}

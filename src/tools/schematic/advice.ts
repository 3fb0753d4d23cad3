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

const NO_SIGTERM =
  'This app lists the signals for enableShutdownHooks(), and SIGTERM is not among them. Unless it closes itself at that signal, a deploy ends it with no drain.';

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
    ...warningsAboutExits(project, code),
    ...warningsAboutOwnWorkers(project, code),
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
  const leavesOutSigterm = ({ arguments: [signals] }: ts.CallExpression): boolean =>
    signals !== undefined &&
    /^\[[^]*SIG/.test(signals.getText()) &&
    !/SIGTERM|\.\.\./.test(signals.getText());
  const untraced = `${project.fileOf(calls[0]).path} calls enableShutdownHooks(), so no second call was added. Check that it is given this app: otherwise a signal ends the app with no drain.`;
  return [
    ...(code.trace(calls[0]).has(app) ? [] : [untraced]),
    ...(calls.every((it) => ts.findAncestor(it, isCondition)) ? [CONDITIONAL_HOOKS] : []),
    ...(calls.every(leavesOutSigterm) ? [NO_SIGTERM] : []),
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
  const passesSignalOn = signalListeners(project, code)
    .filter(({ arguments: [event] }) => !event.getText().includes('SIGINT'))
    .some((it) => leadsToCall(project, code, it, /\.(kill|disconnect)$/));
  return forks && !passesSignalOn;
}

/** A listener that closes the app first may end the process. Any other cuts the drain short. */
function warningsAboutExits(project: Project, code: CodeReader): string[] {
  const paths = signalListeners(project, code)
    .filter((it) => leadsToCall(project, code, it, /^process\.exit$/))
    .filter((it) => !leadsToCall(project, code, it, /\.(close|kill|disconnect)$/))
    .map((it) => project.fileOf(it).path);
  return [...new Set(paths)].map(
    (path) =>
      `${path} calls process.exit() in a listener of a signal, which ends the app in mid-drain. Remove that listener, and move its work to onApplicationShutdown.`,
  );
}

/** Recognises the two common forms: a consumer of amqplib, and an interval that a Nest hook starts. */
function warningsAboutOwnWorkers(project: Project, code: CodeReader): string[] {
  const { ts } = project;
  const consumers = code
    .callsAnywhere('consume')
    .map((it) => project.fileOf(it))
    .filter((file) => /amqp/i.test(file.root.text));
  const pollers = project.sources.filter(
    (file) =>
      /\b(onModuleInit|onApplicationBootstrap)\b/.test(file.root.text) &&
      file.all(ts.isCallExpression).some((it) => it.expression.getText() === 'setInterval'),
  );
  const paths = [...new Set([...consumers, ...pollers])]
    .filter((file) => !/@(BackgroundService|SmartLifecycle)\b/.test(file.root.text))
    .map(({ path }) => path);
  if (paths.length === 0) return [];
  return [
    `The drain cannot see a poller or a consumer that the app has made itself, and there seems to be one in ${paths.join(', ')}. It may still be working when the database closes. Make it a @BackgroundService(), as the package's docs/background.md shows.`,
  ];
}

/** The calls that listen for SIGTERM or SIGINT, or for an event that the code does not spell out. */
function signalListeners({ ts }: Project, code: CodeReader): ts.CallExpression[] {
  return ['on', 'once']
    .flatMap((method) => code.callsAnywhere(method))
    .filter(({ expression }) => expression.getText().startsWith('process.'))
    .filter(
      ({ arguments: [event] }) =>
        event && (!ts.isStringLiteralLike(event) || /^SIG(TERM|INT)$/.test(event.text)),
    );
}

/** Whether the listener of this call, or any code that it names, calls a function that matches. */
function leadsToCall(
  { ts }: Project,
  code: CodeReader,
  listening: ts.CallExpression,
  callee: RegExp,
): boolean {
  return code
    .reach(listening.arguments.slice(1))
    .some((it) => ts.isCallExpression(it) && callee.test(it.expression.getText()));
}

import type * as ts from 'typescript';
import type { CodeReader } from './code.reader.js';
import type { Project } from './project.js';
import { Unsafe } from './source.file.js';

/** The call that makes the real app. Another may be made before it, only to read its settings. */
export function findCreation({ entry }: Project, code: CodeReader): ts.CallExpression {
  const all = code.calls.filter((it) => isCreation(code, it));
  if (all.length === 0) throw new Unsafe(`${entry.path} does not call NestFactory`);
  const uses = (app: ts.Node, ...methods: string[]): boolean =>
    code.callsOn(app, ...methods).length > 0;
  const started = all.filter(
    (it) =>
      isLaunch(code, it) ||
      uses(it, 'listen', 'startAllMicroservices') ||
      !uses(it, 'get', 'close'),
  );
  const real = [all, started, started.length === 0 ? all.filter((it) => !uses(it, 'close')) : []];
  const [only] = real.find((it) => it.length === 1) ?? [];
  if (only) return only;
  throw new Unsafe(`${entry.path} creates more than one app`);
}

/** The signals for which the app has no shutdown yet. */
export function missingSignals(
  project: Project,
  code: CodeReader,
  app: ts.CallExpression,
): string[] {
  const { ts } = project;
  if (isLaunch(code, app) || findHookCalls(project, code, app).length > 0) return [];
  const closes = code.callsOn(app, 'close');
  // Nest's listener would end the process before the code that follows the app's own close().
  const own = code.calls
    .filter((it) =>
      /^process\.(on|once|addListener|prependListener)$/.test(it.expression.getText()),
    )
    .filter((it) =>
      code.reach(it.arguments.slice(1)).some((node) => closes.includes(node as never)),
    )
    .map(({ arguments: [event] }) => (ts.isStringLiteralLike(event) ? event.text : 'SIGTERM'));
  if (own.includes('SIGTERM')) return [];
  return own.includes('SIGINT') ? ['SIGTERM'] : ['SIGTERM', 'SIGINT'];
}

/**
 * The calls of `enableShutdownHooks()` on the app. If none can be traced to it, these are the calls
 * that may be on it, because a helper can be handed the app in ways that the code does not show.
 */
export function findHookCalls(
  { ts }: Project,
  code: CodeReader,
  app: ts.Node,
): ts.CallExpression[] {
  const traced = code.callsOn(app, 'enableShutdownHooks');
  if (traced.length > 0) return traced;
  const isOtherObject = (source: ts.Node): boolean =>
    ts.isCallExpression(source) &&
    (isCreation(code, source) || /\.(get|resolve)$/.test(source.expression.getText()));
  // Prisma's recipe has a method of this name too, which takes the app as its argument.
  const takesApp = ({ arguments: given }: ts.CallExpression): boolean =>
    given.some((it) => code.trace(it).has(app) || it.getText() === 'app');
  return code
    .callsAnywhere('enableShutdownHooks')
    .filter((call) => !takesApp(call) && ![...code.trace(call)].some(isOtherObject));
}

/** Returns what it did. */
export function addShutdownHooks(
  project: Project,
  code: CodeReader,
  app: ts.CallExpression,
  signals: readonly string[],
): string {
  const { ts } = project;
  const method = `enableShutdownHooks(${signals.length === 1 ? `['${signals[0]}']` : ''})`;
  const [start] = ['listen', 'init', 'startAllMicroservices'].flatMap((it) =>
    code.callsOn(app, it),
  );
  const [name] = start ? [...code.trace(start)].filter(ts.isIdentifier) : [];
  const bindings = name
    ? [...code.trace(name)].filter(
        (it) => ts.isBinaryExpression(it) || ts.isVariableDeclaration(it) || ts.isParameter(it),
      )
    : [];
  const statement = statementOf(project, start ?? app, bindings);
  const file = project.fileOf(start ?? app);

  if (statement && bindings.length > 0 && code.trace(name).has(app)) {
    // Without one, a next line that opens a bracket would continue this one.
    const needsSemicolon =
      statementOf(project, app, [])?.getText().endsWith(';') || /^[([]/.test(statement.getText());
    file.insertBefore(statement, `${name.text}.${method}${needsSemicolon ? ';' : ''}`);
    return `${file.path}: call ${name.text}.${method} before the app starts`;
  }
  // A context starts as it is created.
  const awaited = app.parent;
  if (!app.expression.getText().endsWith('Context') || !statement || !ts.isAwaitExpression(awaited))
    throw new Unsafe(
      `${project.fileOf(app).path} does not call listen() or init() on a variable that holds the app`,
    );
  const semicolon = statement.getText().endsWith(';') ? ';' : '';
  if (ts.isVariableDeclaration(awaited.parent))
    file.insertLine(
      statement.end,
      `${awaited.parent.name.getText()}.${method}${semicolon}`,
      statement,
    );
  else {
    file.insert(awaited.getStart(), !semicolon && awaited.parent === statement ? ';(' : '(');
    file.insert(awaited.end, `).${method}`);
  }
  return `${file.path}: call ${method} on the context`;
}

function isCreation(code: CodeReader, call: ts.CallExpression): boolean {
  return (
    isLaunch(code, call) ||
    code.isExport(call.expression, '@nestjs/core', /^NestFactory\.create\w*$/)
  );
}

/** The launcher listens for signals itself. */
export function isLaunch(code: CodeReader, call: ts.CallExpression): boolean {
  return code.isExport(call.expression, 'nestjs-startup', /^StartupApplication\.run$/);
}

/** The statement around `node`, in the block where its variable gets a value, or in its function. */
function statementOf(
  { ts }: Project,
  node: ts.Node,
  bindings: readonly ts.Node[],
): ts.Node | undefined {
  const isBlock = (it: ts.Node): boolean => ts.isBlock(it) || ts.isSourceFile(it);
  const blocks = bindings.map((it) => ts.findAncestor(it, isBlock));
  return ts.findAncestor(node, ({ parent }) => {
    if (!isBlock(parent)) return ts.isFunctionLike(parent) && 'quit';
    return (
      bindings.length === 0 ||
      blocks.includes(parent) ||
      ts.isSourceFile(parent) ||
      ts.isFunctionLike(parent.parent)
    );
  });
}

import type * as ts from 'typescript';
import type { CodeReader } from './code.reader.js';
import type { Project } from './project.js';

/**
 * Finds a call of `startAllMicroservices()` that the app does not wait for, or whose failure it
 * catches. Such an app serves while its broker is down, which `holdIntake` would put an end to.
 */
export function findOptionalBroker(
  project: Project,
  code: CodeReader,
  app: ts.Node,
): ts.CallExpression | undefined {
  const { ts } = project;
  const listens = code.callsOn(app, 'listen');
  const contains = (outer: ts.Node, inner: ts.Node): boolean =>
    ts.findAncestor(inner, (it) => it === outer) !== undefined;
  const functionOf = (node: ts.Node): ts.Node =>
    ts.findAncestor(node, ts.isFunctionLike) ?? node.getSourceFile();

  /** Once the app listens, nothing is held any more. */
  const followsListen = (call: ts.Node): boolean =>
    listens.some(
      (it) =>
        ts.isAwaitExpression(it.parent) &&
        it.end <= call.pos &&
        functionOf(it) === functionOf(call),
    );

  /** A handler that throws the error on, or exits, does not let the app go on. */
  const goesOn = (handler: ts.Node | undefined): boolean =>
    handler !== undefined &&
    !code
      .reach([handler])
      .some(
        (it) =>
          ts.isThrowStatement(it) ||
          (ts.isCallExpression(it) && it.expression.getText() === 'process.exit'),
      );

  /** A `try` around `listen()` as well is for the whole boot, so the app does not go on after it. */
  const isInOwnTry = (node: ts.Node): boolean =>
    ts.findAncestor(node, (it) => {
      if (ts.isFunctionLike(it)) return 'quit';
      const { parent } = it;
      const isTried =
        parent && ts.isTryStatement(parent) && parent.tryBlock === it && goesOn(parent.catchClause);
      return isTried && !listens.some((listen) => contains(it, listen));
    }) !== undefined;

  const followed = new Set<ts.Node>();

  /** Whether a failure of this promise stops the code that is to call `listen()`. */
  const failsBoot = (promise: ts.Node): boolean => {
    const { parent } = promise;
    if (ts.isParenthesizedExpression(parent)) return failsBoot(parent);
    if (ts.isPropertyAccessExpression(parent) && ts.isCallExpression(parent.parent)) {
      const { arguments: given } = parent.parent;
      if (listens.some((listen) => given.some((it) => contains(it, listen))))
        return parent.name.text === 'then' && given.length === 1;
      const onError = given[parent.name.text === 'catch' ? 0 : 1];
      return !goesOn(onError) && failsBoot(parent.parent);
    }
    if (ts.isArrayLiteralExpression(parent) && ts.isCallExpression(parent.parent))
      return parent.parent.expression.getText() === 'Promise.all' && failsBoot(parent.parent);
    const isAwaited = ts.isAwaitExpression(parent);
    if (!isAwaited && !ts.isReturnStatement(parent) && !ts.isArrowFunction(parent)) return false;
    if (isAwaited && isInOwnTry(parent)) return false;
    // A helper hands the failure on to those who call it.
    const helper = functionOf(parent);
    if (listens.some((it) => contains(helper, it))) return true;
    // A helper that tries again calls itself, and its callers are being looked at already.
    if (followed.has(helper)) return true;
    followed.add(helper);
    return code.callersOf(helper).every(failsBoot);
  };

  if (listens.length === 0) return undefined;
  return code
    .callsOn(app, 'startAllMicroservices')
    .find((it) => !followsListen(it) && !failsBoot(it));
}

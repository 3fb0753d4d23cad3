import type * as ts from 'typescript';
import type { Project } from './project.js';

/** Answers questions about a project's code by following its names through imports and calls. */
export class CodeReader {
  /** The nodes of all the code that the entry file uses. */
  readonly used: readonly ts.Node[];
  readonly calls: readonly ts.CallExpression[];

  constructor(private readonly project: Project) {
    this.used = this.reach([project.entry.root]);
    this.calls = this.used.filter(project.ts.isCallExpression);
  }

  /** The packages whose exports that code names. */
  get packages(): Set<string> {
    return new Set(this.used.flatMap((it) => this.exportNameOf(it)?.split(':')[0] ?? []));
  }

  /** The calls of a method in any file that the entry file imports, whether or not it is seen to use them. */
  callsAnywhere(method: string): ts.CallExpression[] {
    const { ts } = this.project;
    return this.project.sources
      .flatMap((file) => file.all(ts.isCallExpression))
      .filter(
        ({ expression: callee }) =>
          ts.isPropertyAccessExpression(callee) && callee.name.text === method,
      );
  }

  /** The nodes under `roots` and under all that they name. A class counts without its instances. */
  reach(roots: readonly ts.Node[]): ts.Node[] {
    const { ts, checker } = this.project;
    const found = new Set<ts.Node>();
    const queue = [...roots];
    for (const node of queue) {
      if (found.has(node) || ts.isTypeNode(node)) continue;
      found.add(node);
      const isMember = ts.isClassElement(node) && !roots.includes(node);
      if (isMember && !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Static)) continue;
      if (ts.isImportDeclaration(node) && node.importClause) continue;
      if (ts.isIdentifier(node))
        queue.push(...this.declarationsOf(node).filter((it) => !ts.isSourceFile(it)));
      // `import './start'` and `import('./start')` run a whole file.
      if (ts.isStringLiteral(node))
        queue.push(
          ...(checker.getSymbolAtLocation(node)?.declarations?.filter(ts.isSourceFile) ?? []),
        );
      node.forEachChild((child) => void queue.push(child));
    }
    return [...found];
  }

  /** Whether `node` names a package's export, or a member of one, as in `NestFactory.create`. */
  isExport(node: ts.Node, from: string, path: RegExp): boolean {
    const name = this.exportNameOf(node);
    return name?.startsWith(`${from}:`) === true && path.test(name.slice(from.length + 1));
  }

  /** The calls of a method, such as `listen`, on whatever comes from `origin`. */
  callsOn(origin: ts.Node, ...methods: string[]): ts.CallExpression[] {
    const { ts } = this.project;
    return this.calls
      .filter(
        ({ expression: callee }) =>
          ts.isPropertyAccessExpression(callee) &&
          methods.includes(callee.name.text) &&
          this.trace(callee.expression).has(origin),
      )
      .sort((a, b) => a.pos - b.pos);
  }

  /** The calls that name a function. */
  callersOf(callee: ts.Node): ts.CallExpression[] {
    return this.calls.filter((it) =>
      this.functionsOf(it).includes(callee as ts.SignatureDeclaration),
    );
  }

  /** Every expression and declaration that the value of `node` may have passed through. */
  trace(node: ts.Node): Set<ts.Node> {
    const path = new Set([node]);
    for (const each of path)
      for (const source of this.sourcesOf(each)) if (source) path.add(source);
    return path;
  }

  private sourcesOf(node: ts.Node): Array<ts.Node | undefined> {
    const { ts, checker } = this.project;
    if (
      ts.isAwaitExpression(node) ||
      ts.isParenthesizedExpression(node) ||
      ts.isAsExpression(node) ||
      ts.isNonNullExpression(node) ||
      ts.isSatisfiesExpression(node) ||
      ts.isExportAssignment(node)
    )
      return [node.expression];
    if (ts.isConditionalExpression(node)) return [node.whenTrue, node.whenFalse];
    if (ts.isBinaryExpression(node)) return [node.right];
    if (ts.isIdentifier(node)) return [...this.declarationsOf(node), ...this.assignmentsTo(node)];
    if (ts.isPropertyAccessExpression(node) || ts.isShorthandPropertyAssignment(node))
      return [node.name];
    if (ts.isVariableDeclaration(node) || ts.isPropertyAssignment(node)) return [node.initializer];
    if (ts.isBindingElement(node)) {
      const name = (node.propertyName ?? node.name).getText();
      return (
        checker.getTypeAtLocation(node.parent).getProperty(name)?.declarations ??
        this.propertiesOf(node.parent.parent, name)
      );
    }
    if (ts.isParameter(node)) return this.argumentsFor(node);
    if (!ts.isCallExpression(node)) return [];
    // Most of an app's methods return the app, and `AppModule.register()` adds to `AppModule`.
    const { expression: callee } = node;
    const isChained =
      ts.isPropertyAccessExpression(callee) &&
      !/^(get|select|resolve|connectMicroservice|getHttp\w+)$/.test(callee.name.text);
    return [
      isChained ? callee.expression : undefined,
      ...this.functionsOf(node).flatMap((it) => this.resultsOf(it)),
    ];
  }

  private propertiesOf(holder: ts.Node, name: string): ts.Node[] {
    return [...this.trace(holder)]
      .filter(this.project.ts.isObjectLiteralExpression)
      .flatMap(({ properties }) => properties.filter((it) => it.name?.getText() === name));
  }

  private argumentsFor(parameter: ts.ParameterDeclaration): Array<ts.Node | undefined> {
    const { ts } = this.project;
    const { parent: callback } = parameter;
    const callee = ts.isCallExpression(callback.parent) && callback.parent.expression;
    if (callee && ts.isPropertyAccessExpression(callee) && callee.name.text === 'then')
      return [callee.expression];
    const index = callback.parameters.indexOf(parameter);
    return this.callersOf(callback).map((it) => it.arguments[index]);
  }

  private functionsOf({ expression: callee }: ts.CallExpression): ts.SignatureDeclaration[] {
    const { ts } = this.project;
    return this.declarationsOf(ts.isPropertyAccessExpression(callee) ? callee.name : callee)
      .map((it) => (ts.isVariableDeclaration(it) ? it.initializer : it))
      .filter((it) => it !== undefined && ts.isFunctionLike(it));
  }

  private resultsOf(callee: ts.SignatureDeclaration): Array<ts.Node | undefined> {
    const { ts } = this.project;
    const { body } = callee as ts.FunctionLikeDeclaration;
    if (!body || !ts.isBlock(body)) return [body];
    return this.used
      .filter(ts.isReturnStatement)
      .filter((it) => ts.findAncestor(it, ts.isFunctionLike) === callee)
      .map((it) => it.expression);
  }

  private assignmentsTo(name: ts.Identifier): ts.Node[] {
    const { ts } = this.project;
    const [declaration] = this.declarationsOf(name);
    return this.used.filter(
      (it) =>
        ts.isBinaryExpression(it) &&
        it.operatorToken.kind === ts.SyntaxKind.EqualsToken &&
        ts.isIdentifier(it.left) &&
        it.left.text === name.text &&
        this.declarationsOf(it.left)[0] === declaration,
    );
  }

  private declarationsOf(node: ts.Node): ts.Declaration[] {
    const { ts, checker } = this.project;
    const symbol = ts.isShorthandPropertyAssignment(node.parent)
      ? checker.getShorthandAssignmentValueSymbol(node.parent)
      : checker.getSymbolAtLocation(node);
    const isAlias = symbol && symbol.flags & ts.SymbolFlags.Alias;
    return (isAlias ? checker.getAliasedSymbol(symbol) : symbol)?.declarations ?? [];
  }

  /** As `@nestjs/core:NestFactory.create`. A barrel may stand between the package and `node`. */
  private exportNameOf(node: ts.Node): string | undefined {
    const { ts, checker } = this.project;
    if (ts.isPropertyAccessExpression(node)) {
      const base = this.exportNameOf(node.expression);
      return base && `${base}${base.endsWith(':') ? '' : '.'}${node.name.text}`;
    }
    let name: string | undefined;
    for (
      let symbol = checker.getSymbolAtLocation(node);
      symbol && symbol.flags & ts.SymbolFlags.Alias;
      symbol = checker.getImmediateAliasedSymbol(symbol)
    ) {
      const [declaration] = symbol.declarations!;
      const statement = ts.findAncestor(
        declaration,
        (it) => ts.isImportDeclaration(it) || ts.isExportDeclaration(it),
      );
      const from = statement?.moduleSpecifier?.getText().slice(1, -1);
      const { propertyName, name: local } = declaration as ts.ImportSpecifier;
      if (from)
        name = `${from}:${ts.isNamespaceImport(declaration) ? '' : (propertyName ?? local).text}`;
    }
    return name;
  }
}

import type * as ts from 'typescript';
import type { CodeReader } from './code.reader.js';
import type { Project } from './project.js';
import { Unsafe, type SourceFile } from './source.file.js';

/** The options that are written into `forRoot()`. */
export function optionsFor({ holdIntake }: { holdIntake: boolean }): string[] {
  return [
    ...(holdIntake ? ['holdIntake: true'] : []),
    "shutdown: { endEventStreams: 'subscriptions' }",
  ];
}

export function showForRoot(options: readonly string[]): string {
  return `forRoot({ ${options.join(', ')} })`;
}

export function findRoot(
  project: Project,
  code: CodeReader,
  app: ts.CallExpression,
): ts.ClassDeclaration {
  const classes = [...code.trace(app.arguments[0] ?? app)].filter(project.ts.isClassDeclaration);
  if (classes.length === 1) return classes[0];
  const problem = classes.length === 0 ? 'was not found' : 'may be one of several';
  throw new Unsafe(
    `the class of the root module that ${project.fileOf(app).path} names ${problem}`,
  );
}

/** Also through the modules that the root imports, because a second `forRoot()` fails startup. */
export function importsStartupModule(
  { ts }: Project,
  code: CodeReader,
  app: ts.CallExpression,
  root: ts.ClassDeclaration,
): boolean {
  return code
    .reach([root, app.arguments[0]])
    .filter(ts.isCallExpression)
    .some((it) => code.isExport(it.expression, 'nestjs-startup', /^StartupModule\.forRoot/));
}

/** Returns what it did. */
export function addModuleImport(
  project: Project,
  code: CodeReader,
  root: ts.ClassDeclaration,
  options: readonly string[],
): string {
  const { ts } = project;
  const file = project.fileOf(root);
  const [metadata] = (ts.getDecorators(root) ?? []).flatMap(({ expression: call }) =>
    ts.isCallExpression(call) && code.isExport(call.expression, '@nestjs/common', /^Module$/)
      ? call.arguments
      : [],
  );
  if (!metadata || !ts.isObjectLiteralExpression(metadata))
    throw new Unsafe(`the root module in ${file.path} has no @Module({ ... }) written in place`);
  const name = importedName(file, code);
  const [quote] = file.all(ts.isImportDeclaration)[0].moduleSpecifier.getText();
  const lines = options.map((it) => `${file.unit}${it.replaceAll("'", quote)},`);
  addToImports(file, metadata, [`${name}.forRoot({`, ...lines, '})']);
  return `${file.path}: import ${name}.${showForRoot(options)}`;
}

/** The name of `StartupModule` in `file`, which is made to import it if it does not. */
function importedName(file: SourceFile, code: CodeReader): string {
  const { ts } = file;
  const known = file
    .all(ts.isImportSpecifier)
    .find((it) => code.isExport(it.name, 'nestjs-startup', /^StartupModule$/));
  if (known && !ts.isTypeOnlyImportDeclaration(known))
    return (known as ts.ImportSpecifier).name.text;
  const isTaken = file.all(ts.isIdentifier).some((it) => it.text === 'StartupModule');
  const name = isTaken ? 'NestStartupModule' : 'StartupModule';
  const imports = file.root.statements.filter(ts.isImportDeclaration);
  const last =
    imports.findLast((it) => !/^['"]\./.test(it.moduleSpecifier.getText())) ?? imports.at(-1)!;
  const [quote] = last.moduleSpecifier.getText();
  const binding = isTaken ? `StartupModule as ${name}` : name;
  const semicolon = last.getText().endsWith(';') ? ';' : '';
  file.insertLine(
    last.end,
    `import { ${binding} } from ${quote}nestjs-startup${quote}${semicolon}`,
    last,
  );
  return name;
}

function addToImports(
  file: SourceFile,
  metadata: ts.ObjectLiteralExpression,
  call: string[],
): void {
  const { ts, unit } = file;
  const { properties } = metadata;
  const indent = file.indentOf(metadata.parent.parent.getStart()) ?? '';
  const inner = file.indentIn(properties, indent);
  const entry = call.map((line, at) => unit + line + (at === call.length - 1 ? ',' : ''));
  // The last one wins, and a spread object may have `imports` of its own.
  const last = properties.findLast(
    (it) => ts.isSpreadAssignment(it) || /^['"]?imports['"]?$/.test(it.name.getText()),
  );
  if (!last) return file.expand(metadata, properties, indent, ['imports: [', ...entry, ']']);
  if (ts.isShorthandPropertyAssignment(last)) {
    file.insert(last.end, file.join([': [', ...entry, `${unit}...imports,`, ']'], inner));
  } else if (!ts.isPropertyAssignment(last)) {
    throw new Unsafe(`the root module in ${file.path} may take its imports from elsewhere`);
  } else if (ts.isArrayLiteralExpression(last.initializer)) {
    file.expand(last.initializer, last.initializer.elements, inner, call);
  } else {
    file.insert(last.initializer.getStart(), file.join(['[', ...entry, `${unit}...`], inner));
    file.insert(last.initializer.end, file.join([',', ']'], inner));
  }
  file.expand(metadata, properties, indent);
}

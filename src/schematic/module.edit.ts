import type * as ts from 'typescript';
import type { Project } from './project.js';
import { Unsafe, type SourceFile } from './source.file.js';

export const FOR_ROOT = 'forRoot({ holdIntake: true, shutdown: { awaitCalls: true } })';

/** Returns what it did, or nothing if there was no need. */
export function addModuleImport(project: Project, creation: ts.CallExpression): string | undefined {
  // Wherever it is: a second one would fail startup.
  if (project.filesWith('nestjs-startup').some(callsForRoot)) return undefined;
  const { file, metadata } = findRoot(project, creation);
  const call = `${importedName(file)}.${FOR_ROOT}`;
  addToImports(file, metadata, call);
  return `${file.path}: import ${call}`;
}

function callsForRoot(file: SourceFile): boolean {
  const names = file.namesOf('StartupModule', 'nestjs-startup');
  return file.calls(names.flatMap((it) => [`${it}.forRoot`, `${it}.forRootAsync`])).length > 0;
}

function findRoot(
  project: Project,
  creation: ts.CallExpression,
): { file: SourceFile; metadata: ts.ObjectLiteralExpression } {
  const { entry } = project;
  // `AppModule.register()` adds to the metadata of `AppModule`.
  const local = /^[^.]*/.exec(creation.arguments[0]?.getText() ?? '')![0];
  const imported = entry.imports.find((it) => it.local === local);
  const file = imported ? project.resolve(imported.from, entry) : entry;
  const type = file && findClass(file, imported?.name ?? local);
  if (!type)
    throw new Unsafe(`the class of the root module that ${entry.path} names was not found`);

  const { ts } = file;
  const names = file.namesOf('Module', '@nestjs/common');
  const [metadata] = (ts.getDecorators(type) ?? []).flatMap(
    (it) => file.calls(names, it)[0]?.arguments ?? [],
  );
  if (metadata && ts.isObjectLiteralExpression(metadata)) return { file, metadata };
  throw new Unsafe(`the root module in ${file.path} has no @Module({ ... }) written in place`);
}

function findClass({ ts, root }: SourceFile, exported: string): ts.ClassDeclaration | undefined {
  const isDefault = exported === 'default';
  const name = isDefault
    ? root.statements.find(ts.isExportAssignment)?.expression.getText()
    : exported;
  return root.statements
    .filter(ts.isClassDeclaration)
    .find((it) =>
      name ? it.name?.text === name : ts.getCombinedModifierFlags(it) & ts.ModifierFlags.Default,
    );
}

/** The name of `StartupModule` in `file`, which is made to import it if it does not. */
function importedName(file: SourceFile): string {
  const { ts } = file;
  const [known] = file.namesOf('StartupModule', 'nestjs-startup');
  if (known) return known;
  const isTaken = file.all(ts.isIdentifier).some((it) => it.text === 'StartupModule');
  const name = isTaken ? 'NestStartupModule' : 'StartupModule';
  const imports = file.root.statements.filter(ts.isImportDeclaration);
  const last = imports.findLast((it) => !/^['"]\./.test(it.moduleSpecifier.getText()))!;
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
  { properties }: ts.ObjectLiteralExpression,
  call: string,
): void {
  const { ts } = file;
  // The last one wins, and a spread object may have `imports` of its own.
  const last = properties.findLast(
    (it) => ts.isSpreadAssignment(it) || /^['"]?imports['"]?$/.test(it.name.getText()),
  );
  if (!last) return file.prepend(properties, `imports: [${call}]`, ' ');
  if (ts.isShorthandPropertyAssignment(last))
    return file.insert(last.end, `: [${call}, ...imports]`);
  if (!ts.isPropertyAssignment(last))
    throw new Unsafe(`the root module in ${file.path} may take its imports from elsewhere`);
  const { initializer } = last;
  if (ts.isArrayLiteralExpression(initializer)) return file.prepend(initializer.elements, call);
  file.insert(initializer.getStart(), `[${call}, ...`);
  file.insert(initializer.end, ']');
}

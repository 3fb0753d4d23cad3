import type { Tree } from '@angular-devkit/schematics';
import { createRequire } from 'node:module';
import { posix, resolve } from 'node:path';
import type * as ts from 'typescript';
import { tryOrUndefined } from '../../engine/try.or.undefined.js';
import { SourceFile, Unsafe, type Compiler } from './source.file.js';

/** As much of the standard library as it takes to see through `await import()`. */
const LIBRARY = 'interface Promise<T> { then<R>(done: (value: T) => R): Promise<R> }';
const LIBRARY_PATH = '/nestjs-startup.d.ts';

/** The files that an entry file imports, as TypeScript resolves them. Packages are left unresolved. */
export class Project {
  readonly ts: Compiler = loadCompiler();
  readonly entry: SourceFile;
  readonly checker: ts.TypeChecker;
  private readonly files = new Map<string, SourceFile>();

  constructor(
    private readonly tree: Tree,
    entryPath: string,
  ) {
    const { ts } = this;
    const host: ts.CompilerHost = {
      fileExists: (path) => !path.includes('/node_modules/') && tree.exists(path),
      readFile: (path) => tree.read(path)?.toString(),
      getSourceFile: (path) =>
        path === LIBRARY_PATH
          ? ts.createSourceFile(path, LIBRARY, ts.ScriptTarget.Latest)
          : tree.exists(path)
            ? this.load(path).root
            : undefined,
      getDefaultLibFileName: () => LIBRARY_PATH,
      getCurrentDirectory: () => '/',
      getCanonicalFileName: (path) => path,
      useCaseSensitiveFileNames: () => true,
      getNewLine: () => '\n',
      writeFile() {},
    };
    const options: ts.CompilerOptions = {
      ...this.optionsFor(entryPath),
      module: ts.ModuleKind.ESNext,
      moduleResolution: ts.ModuleResolutionKind.Bundler,
      allowJs: true,
      lib: undefined,
      types: [],
    };
    this.checker = ts.createProgram([`/${entryPath}`], options, host).getTypeChecker();
    this.entry = this.load(`/${entryPath}`);
  }

  /** The entry file, and every file of the project that it imports directly or through others. */
  get sources(): SourceFile[] {
    return [...this.files.values()];
  }

  fileOf(node: ts.Node): SourceFile {
    return this.files.get(node.getSourceFile().fileName)!;
  }

  save(): void {
    for (const { path, edited } of this.files.values())
      if (edited) this.tree.overwrite(path, edited);
  }

  private load(path: string): SourceFile {
    const [entry] = this.files.values();
    if (!this.files.has(path))
      this.files.set(
        path,
        new SourceFile(this.ts, path.slice(1), this.tree.read(path)!, entry?.unit),
      );
    return this.files.get(path)!;
  }

  /** From the nearest tsconfig, with those that it extends. */
  private optionsFor(path: string): ts.CompilerOptions {
    const { ts, tree } = this;
    const folder = posix.dirname(path);
    const config = ['tsconfig.app.json', 'tsconfig.json', 'tsconfig.base.json']
      .map((name) => posix.join('/', folder, name))
      .find((it) => tree.exists(it));
    if (!config) return folder === '.' ? {} : this.optionsFor(folder);
    const parsed = ts.getParsedCommandLineOfConfigFile(config, undefined, {
      useCaseSensitiveFileNames: true,
      getCurrentDirectory: () => '/',
      readDirectory: () => [],
      fileExists: (it) => tree.exists(it),
      readFile: (it) => tree.read(it)?.toString(),
      onUnRecoverableConfigFileDiagnostic() {},
    });
    return parsed?.options ?? {};
  }
}

/** The project's own TypeScript, or else the one that Nest's CLI brings. */
export function loadCompiler(): Compiler {
  for (const from of [resolve('package.json'), process.argv[1]]) {
    const ts = tryOrUndefined(() => createRequire(from)('typescript') as Partial<Compiler>);
    if (ts?.getDecorators && ts.ModuleResolutionKind?.Bundler) return ts as Compiler;
  }
  throw new Unsafe('TypeScript 5 or 6 is not installed');
}

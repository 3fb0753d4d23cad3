import type { Tree } from '@angular-devkit/schematics';
import { createRequire } from 'node:module';
import { posix, resolve } from 'node:path';
import { SourceFile, Unsafe, type Compiler } from './source.file.js';

interface NestConfig {
  readonly sourceRoot?: string;
  readonly entryFile?: string;
  readonly projects?: Record<string, NestConfig>;
}

/** One application of a Nest workspace. Paths are relative to the workspace. */
export class Project {
  private readonly ts = loadCompiler();
  private readonly files = new Map<string, SourceFile>();

  constructor(
    private readonly tree: Tree,
    private readonly sourceRoot: string,
  ) {}

  get entry(): SourceFile {
    const config: NestConfig = this.json('nest-cli.json');
    const own = Object.values(config.projects ?? {}).find(
      (it) => it.sourceRoot === this.sourceRoot,
    );
    const base = posix.join(this.sourceRoot, own?.entryFile ?? config.entryFile ?? 'main');
    const path = ['ts', 'mts', 'cts', 'js']
      .map((it) => `${base}.${it}`)
      .find((it) => this.tree.exists(it));
    if (!path) throw new Unsafe(`there is no ${base}.ts`);
    return this.file(path);
  }

  /** The application's own files that contain `text`, without its tests. */
  filesWith(text: string): SourceFile[] {
    const found: SourceFile[] = [];
    this.tree.getDir(this.sourceRoot).visit((path, entry) => {
      const isSource =
        /\.[cm]?[jt]s$/.test(path) && !/[.-](spec|test)\.|\/node_modules\//.test(path);
      const encodings = ['utf8', 'utf16le'] as const;
      if (isSource && encodings.some((it) => entry?.content.includes(text, 0, it)))
        found.push(this.file(path.slice(1)));
    });
    return found;
  }

  /** The file that `from` means by `specifier`, which may be a path of tsconfig.json. */
  resolve(specifier: string, from: SourceFile): SourceFile | undefined {
    const { ts, tree } = this;
    const {
      compilerOptions,
    }: { compilerOptions?: { baseUrl?: string; paths?: Record<string, string[]> } } =
      this.json('tsconfig.json');
    const options = {
      allowJs: true,
      moduleResolution: ts.ModuleResolutionKind.Bundler,
      baseUrl: posix.join('/', compilerOptions?.baseUrl ?? ''),
      paths: compilerOptions?.paths,
    };
    const host = {
      fileExists: (path: string) => !path.includes('/node_modules/') && tree.exists(path),
      readFile: (path: string) => tree.read(path)?.toString(),
    };
    const path = ts.resolveModuleName(specifier, `/${from.path}`, options, host).resolvedModule
      ?.resolvedFileName;
    return path === undefined ? undefined : this.file(path.slice(1));
  }

  save(): void {
    for (const { path, edited } of this.files.values())
      if (edited) this.tree.overwrite(path, edited);
  }

  private file(path: string): SourceFile {
    if (!this.files.has(path))
      this.files.set(path, new SourceFile(this.ts, path, this.tree.read(path)!));
    return this.files.get(path)!;
  }

  private json(path: string): object {
    const text = this.tree.read(path)?.toString() ?? '{}';
    return (this.ts.parseConfigFileTextToJson(path, text).config as object | undefined) ?? {};
  }
}

/** The project's own TypeScript, or else the one that Nest's CLI brings. */
function loadCompiler(): Compiler {
  for (const from of [resolve('package.json'), process.argv[1]]) {
    try {
      const ts = createRequire(from)('typescript') as Partial<Compiler>;
      if (ts.getDecorators && ts.ModuleResolutionKind?.Bundler) return ts as Compiler;
    } catch {
      // Not installed there.
    }
  }
  throw new Unsafe('TypeScript 5 or 6 is not installed');
}

import type { DirEntry, Tree } from '@angular-devkit/schematics';
import { posix } from 'node:path';
import { loadCompiler } from './project.js';
import { Unsafe } from './source.file.js';

interface NestConfig {
  readonly sourceRoot?: string;
  readonly entryFile?: string;
  readonly projects?: Record<string, NestConfig>;
}

interface NxProject {
  readonly targets?: { readonly build?: { readonly options?: { readonly main?: string } } };
}

const OPTION = 'Run it again with --entry-file=';

/** The path of the file that starts the app: the given one, the configured one, or Nx's. */
export function findEntry(tree: Tree, sourceRoot: string, given: string | undefined): string {
  const config = readJson<NestConfig>(tree, 'nest-cli.json');
  const own = Object.values(config.projects ?? {}).find((it) => it.sourceRoot === sourceRoot);
  const name = given?.replaceAll('\\', '/') ?? own?.entryFile ?? config.entryFile ?? 'main';
  const bases = [...(given ? [posix.normalize(name)] : []), posix.join(sourceRoot, name)];
  const found = bases
    .filter((it) => !it.startsWith('..'))
    .flatMap((base) => ['', '.ts', '.mts', '.cts', '.js'].map((it) => base + it))
    .find((it) => /\.[cm]?[jt]s$/.test(it) && tree.exists(it));
  if (found) return found;
  const apps = !given && tree.exists('nx.json') ? nxApps(tree, tree.root) : [];
  if (apps.length === 1) return apps[0];
  if (apps.length > 1)
    throw new Unsafe(
      `this workspace has several apps. ${OPTION}${apps.join(', or with --entry-file=')}`,
    );
  throw new Unsafe(
    `there is no ${bases[0].replace(/(\.[cm]?[jt]s)?$/, (it) => it || '.ts')}. ${OPTION}<path>`,
  );
}

function nxApps(tree: Tree, folder: DirEntry): string[] {
  const base = folder.path.slice(1);
  const project = readJson<NxProject>(tree, posix.join(base, 'project.json'));
  const main = project.targets?.build?.options?.main ?? posix.join(base, 'src/main.ts');
  // A front end has a main.ts too.
  if (
    tree.exists(main) &&
    /nest|app\.module/i.test(String(tree.read(main))) &&
    !/@angular/.test(String(tree.read(main)))
  )
    return [main];
  return folder.subdirs
    .filter((name) => !/^(\.|(node_modules|dist|tmp|src)$)/.test(name))
    .flatMap((name) => nxApps(tree, folder.dir(name)));
}

function readJson<T>(tree: Tree, path: string): Partial<T> {
  const text = tree.read(path)?.toString() ?? '{}';
  return (loadCompiler().parseConfigFileTextToJson(path, text).config as T | undefined) ?? {};
}

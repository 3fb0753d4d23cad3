import type { Rule } from '@angular-devkit/schematics';
import { posix } from 'node:path';
import { CodeReader } from './code.reader.js';
import {
  addShutdownHooks,
  findCreation,
  hasConditionalHooks,
  missingSignals,
} from './entry.edit.js';
import { findEntry } from './entry.finder.js';
import { addModuleImport, findRoot, FOR_ROOT, importsStartupModule } from './module.edit.js';
import { Project } from './project.js';
import { Unsafe } from './source.file.js';

interface Options {
  /** Nest's CLI works this out from `--project`. */
  readonly sourceRoot?: string;
  /** `--entry-file`, from the workspace or from the source root. */
  readonly entryFile?: string;
  /** CLI 11 passes `-d` on as it is, and so would write the files. */
  readonly d?: boolean;
}

const OTHER_PACKAGES = [
  'nestjs-graceful-shutdown',
  '@godaddy/terminus',
  'close-with-grace',
  'http-graceful-shutdown',
  'http-terminator',
  'lightship',
  'stoppable',
];

/** What is known so far of the two edits, for the advice on a refusal. */
interface Places {
  /** Unset once that edit is known to be unneeded. */
  module?: string;
  hooks?: string;
}

/** `nest add nestjs-startup`. It makes all of its edits, or none. */
export function nestAdd({ sourceRoot = 'src', entryFile, d: isDryRun }: Options): Rule {
  return (tree, { logger }) => {
    const places: Places = { module: 'the root module', hooks: 'the entry file' };
    try {
      const project = new Project(tree, findEntry(tree, sourceRoot, entryFile));
      places.hooks = project.entry.path;
      const code = new CodeReader(project);
      const edits = edit(project, code, places);
      if (!isDryRun) project.save();
      logger.info(
        edits.length === 0
          ? 'nestjs-startup is set up already.'
          : `${edits.join('\n')}\n\n${next(project.entry.path)}\n`,
      );
      for (const warning of warningsAbout(project, code)) logger.warn(`${warning}\n`);
    } catch (error) {
      if (!(error instanceof Unsafe)) throw error;
      logger.warn(`Nothing was changed, because ${error.message}.\n\n${byHand(places)}\n`);
    }
  };
}

function edit(project: Project, code: CodeReader, places: Places): string[] {
  const app = findCreation(project, code);
  const signals = missingSignals(project, code, app);
  places.hooks = signals.length > 0 ? project.fileOf(app).path : undefined;
  const root = findRoot(project, code, app);
  places.module = importsStartupModule(project, code, app, root)
    ? undefined
    : project.fileOf(root).path;
  return [
    ...(places.module ? [addModuleImport(project, code, root)] : []),
    ...(places.hooks ? [addShutdownHooks(project, code, app, signals)] : []),
  ];
}

function warningsAbout(project: Project, code: CodeReader): string[] {
  // A fork is often published under a scope, with the same name.
  const others = [...code.packages]
    .filter((name) => OTHER_PACKAGES.some((it) => `/${name}`.endsWith(`/${it}`)))
    .map((name) => `This app also uses ${name}. Remove it: the two would both close the server.`);
  if (!hasConditionalHooks(project, code, findCreation(project, code))) return others;
  const conditional =
    'This app calls enableShutdownHooks() only under a condition. Where that is false, a signal ends it with no drain.';
  return [...others, conditional];
}

function byHand({ module, hooks }: Places): string {
  const steps = [
    module &&
      `In ${module}:\n  import { StartupModule } from 'nestjs-startup';\n  @Module({ imports: [StartupModule.${FOR_ROOT}] })`,
    hooks && `In ${hooks}, before the app starts:\n  app.enableShutdownHooks();`,
  ];
  return ['To set it up by hand, add these lines.', ...steps.filter(Boolean)].join('\n\n');
}

function next(entry: string): string {
  const [, app] = /^(apps\/[^/]+)\//.exec(entry) ?? [];
  const built = posix.join('dist', app ?? '', `${posix.parse(entry).name}.js`);
  return `Next: start the app, and stop it with Ctrl+C while it is busy. It finishes its work first.
For a faster boot, start the built app like this: node --import nestjs-startup/register ${built}
To see where the boot goes, add --startup.report=boot.html`;
}

import type { Rule } from '@angular-devkit/schematics';
import { posix } from 'node:path';
import type * as ts from 'typescript';
import { warningsAbout } from './advice.js';
import { CodeReader } from './code.reader.js';
import { addShutdownHooks, findCreation, missingSignals } from './entry.edit.js';
import { findEntry } from './entry.finder.js';
import {
  addModuleImport,
  findRoot,
  importsStartupModule,
  optionsFor,
  showForRoot,
} from './module.edit.js';
import { findOptionalBroker } from './optional.broker.js';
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

/** What is known so far of the two edits, for the advice on a refusal. */
interface Places {
  /** Unset once that edit is known to be unneeded. */
  module?: string;
  hooks?: string;
  /** The file that lets the app go on without its broker, which rules out `holdIntake`. */
  optionalBroker?: string;
}

/** `nest add nestjs-startup`. It makes all of its edits, or none. */
export function nestAdd({ sourceRoot = 'src', entryFile, d: isDryRun }: Options): Rule {
  return (tree, { logger }) => {
    const places: Places = { module: 'the root module', hooks: 'the entry file' };
    try {
      const project = new Project(tree, findEntry(tree, sourceRoot, entryFile));
      places.hooks = project.entry.path;
      const code = new CodeReader(project);
      const app = findCreation(project, code);
      const edits = edit(project, code, app, places);
      if (!isDryRun) project.save();
      logger.info(
        edits.length === 0
          ? 'nestjs-startup is set up already.'
          : `${edits.join('\n')}\n\n${next(project.entry.path)}\n`,
      );
      for (const warning of warningsAbout(project, code, app)) logger.warn(`${warning}\n`);
    } catch (error) {
      if (!(error instanceof Unsafe)) throw error;
      logger.warn(`Nothing was changed, because ${error.message}.\n\n${byHand(places)}\n`);
    }
    if (places.module && places.optionalBroker)
      logger.warn(`${whyNotHeld(places.optionalBroker)}\n`);
  };
}

function edit(
  project: Project,
  code: CodeReader,
  app: ts.CallExpression,
  places: Places,
): string[] {
  const broker = findOptionalBroker(project, code, app);
  places.optionalBroker = broker && project.fileOf(broker).path;
  const signals = missingSignals(project, code, app);
  places.hooks = signals.length > 0 ? project.fileOf(app).path : undefined;
  const root = findRoot(project, code, app);
  places.module = importsStartupModule(project, code, app, root)
    ? undefined
    : project.fileOf(root).path;
  return [
    ...(places.module ? [addModuleImport(project, code, root, optionsOf(places))] : []),
    ...(places.hooks ? [addShutdownHooks(project, code, app, signals)] : []),
  ];
}

function optionsOf({ optionalBroker }: Places): string[] {
  return optionsFor({ holdIntake: !optionalBroker });
}

function whyNotHeld(path: string): string {
  return `"holdIntake" is left out, because ${path} catches or does not await startAllMicroservices(). With that option the app could not start while its broker is down. Without it, messages and jobs may come before the runners have finished. To have both, move that call after "await app.listen()", and add holdIntake: true.`;
}

function byHand(places: Places): string {
  const { module, hooks } = places;
  const steps = [
    module &&
      `In ${module}:\n  import { StartupModule } from 'nestjs-startup';\n  @Module({ imports: [StartupModule.${showForRoot(optionsOf(places))}] })`,
    hooks && `In ${hooks}, before the app starts:\n  app.enableShutdownHooks();`,
  ];
  return ['To set it up by hand, add these lines.', ...steps.filter(Boolean)].join('\n\n');
}

function next(entry: string): string {
  const [, app] = /^(apps\/[^/]+)\//.exec(entry) ?? [];
  const built = posix.join('dist', app ?? '', `${posix.parse(entry).name}.js`);
  return `Next: start the app, and stop it with Ctrl+C while it is busy. It finishes its requests first.
For a faster boot, start the built app like this: node --import nestjs-startup/register ${built}
To see where the boot goes, add --startup.report=boot.html`;
}

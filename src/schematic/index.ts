import type { Rule } from '@angular-devkit/schematics';
import { addShutdownHooks, findCreation } from './entry.edit.js';
import { addModuleImport, FOR_ROOT } from './module.edit.js';
import { Project } from './project.js';
import { Unsafe } from './source.file.js';

interface Options {
  /** Nest's CLI works this out from `--project`. */
  readonly sourceRoot?: string;
  /** CLI 11 passes `-d` on as it is, and so would write the files. */
  readonly d?: boolean;
}

const BY_HAND = `Add these lines yourself.

In the root module:
  import { StartupModule } from 'nestjs-startup';
  @Module({ imports: [StartupModule.${FOR_ROOT}] })

In main.ts, before listen():
  app.enableShutdownHooks();`;

const NEXT = `Next: start the app, and stop it with Ctrl+C while it is busy. It finishes its work first.
To see where its boot goes: nest start -- --startup.report=boot.html`;

/** `nest add nestjs-startup`. It makes both of its edits, or neither. */
export function nestAdd({ sourceRoot = 'src', d: isDryRun }: Options): Rule {
  return (tree, { logger }) => {
    try {
      const project = new Project(tree, sourceRoot);
      const creation = findCreation(project.entry);
      const edits = [
        addModuleImport(project, creation),
        addShutdownHooks(project.entry, creation),
      ].filter(Boolean);
      if (edits.length === 0) return logger.info('nestjs-startup is set up already.');
      if (!isDryRun) project.save();
      logger.info(`${edits.join('\n')}\n\n${NEXT}\n`);
    } catch (error) {
      if (!(error instanceof Unsafe)) throw error;
      logger.warn(`Nothing was changed, because ${error.message}. ${BY_HAND}\n`);
    }
  };
}

import { show } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { listOf, string } from '../../engine/errors/value.parsers.js';

/**
 * The command line, parsed as Spring does. Inject it, or take it as a runner's first argument.
 * Only `--name` and `--name=value` are options: `-x`, the `bar` of `--foo bar`, and all that
 * follows `--` are not.
 *
 * @example
 * const args = new ApplicationArguments(['--tag=a', '--tag=b', 'file.txt']);
 * args.getOptionValues('tag'); // ['a', 'b']
 */
export class ApplicationArguments {
  private readonly source: string[];
  private readonly options = new Map<string, string[]>();
  private readonly nonOptions: string[] = [];

  /** Throws `INVALID_ARGUMENT` for an option with no name, such as `--=x`. */
  constructor(args: readonly string[]) {
    this.source = listOf(string)(args, 'args');
    let optionsEnded = false;
    for (const arg of this.source) {
      if (optionsEnded || !arg.startsWith('--')) this.nonOptions.push(arg);
      else if (arg === '--') optionsEnded = true;
      else this.addOption(arg);
    }
  }

  /** The arguments as they were typed. */
  getSourceArgs(): string[] {
    return [...this.source];
  }

  /** The names of the options, without their dashes. */
  getOptionNames(): string[] {
    return [...this.options.keys()];
  }

  /** Whether `--name` was given, with or without a value. */
  containsOption(name: string): boolean {
    return this.options.has(name);
  }

  /** `[]` for `--flag`, `['']` for `--flag=`, and `undefined` if the option is absent. */
  getOptionValues(name: string): string[] | undefined {
    return this.options.get(name)?.slice();
  }

  /** The arguments that are not options, in order. */
  getNonOptionArgs(): string[] {
    return [...this.nonOptions];
  }

  private addOption(arg: string): void {
    const equals = arg.indexOf('=');
    const name = arg.slice(2, equals < 0 ? undefined : equals);
    if (name === '') {
      throw new StartupError('INVALID_ARGUMENT', `The argument ${show(arg)} has no option name.`, {
        fix: 'write --name=value, or put it after "--" if it is not an option.',
      });
    }
    const values = this.options.get(name) ?? [];
    if (equals >= 0) values.push(arg.slice(equals + 1));
    this.options.set(name, values);
  }
}

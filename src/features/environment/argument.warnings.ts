import type { ApplicationArguments } from './application.arguments.js';
import { parseSwitch } from './switch.parser.js';

/** Whether the word after a bare `--key` looks like a value of that property. */
type LooksLikeValue = (word: string) => boolean;

const isBoolean: LooksLikeValue = (word) => parseSwitch(word) !== undefined;
const isNoOption: LooksLikeValue = (word) => !word.startsWith('-');

const OWN_KEYS = new Map([
  ['startup.profiles', isNoOption],
  ['startup.intake', isBoolean],
  ['startup.dry-run', isBoolean],
  ['startup.report', isNoOption],
]);

/** For the whole process, because `activeProviders` reads conditions before there is an app. */
const keysRead = new Map(OWN_KEYS);

/** Notes that a condition or the launcher reads `key`. A flag is complete without a value. */
export function noteKeyRead(key: string, isFlag: boolean): void {
  keysRead.set(key, isFlag ? isBoolean : isNoOption);
}

/** Finds the slips in a command line. No warning shows a value, which may be a secret. */
export function argumentWarnings(args: ApplicationArguments): string[] {
  const unknown = args
    .getOptionNames()
    .filter((key) => key.startsWith('startup.') && !keysRead.has(key))
    .map(
      (key) =>
        `The argument --${key} is not known, and has no effect. Try: one of --${[...OWN_KEYS.keys()].join(', --')}.`,
    );
  const all = args.getSourceArgs();
  const words = all.includes('--') ? all.slice(0, all.indexOf('--')) : all;
  const separated = words
    .slice(0, -1)
    .filter((word, at) => word.startsWith('--') && keysRead.get(word.slice(2))?.(words[at + 1]))
    .map(
      (word) =>
        `The word after ${word} is not read as its value, so the property is set and empty. Try: ${word}=value.`,
    );
  return [...unknown, ...separated];
}

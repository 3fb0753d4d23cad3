import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { ApplicationArguments, Environment, StartupError } from 'nestjs-startup';
import { create } from '../../support/app.js';

const options = {
  numRuns: Number(process.env.FUZZ_RUNS ?? 1000),
  seed: Number(process.env.FUZZ_SEED ?? 1),
};

test('arguments are parsed as in Spring', () => {
  const source = [
    '--flag',
    '--empty=',
    '--tag=a',
    '--tag=b=c',
    '-x',
    '--foo',
    'bar',
    '--',
    '--not=option',
    '--=x',
  ];
  const args = new ApplicationArguments(source);
  expect(args.getSourceArgs()).toEqual(source);
  expect(args.getOptionNames().map((name) => [name, args.getOptionValues(name)])).toEqual([
    ['flag', []],
    ['empty', ['']],
    ['tag', ['a', 'b=c']],
    ['foo', []],
  ]);
  expect(args.getNonOptionArgs()).toEqual(['-x', 'bar', '--not=option', '--=x']);
  expect([
    args.containsOption('flag'),
    args.containsOption('x'),
    args.getOptionValues('x'),
  ]).toEqual([true, false, undefined]);
});

test('any options and non-options that are written out are read back', () => {
  const name = fc
    .oneof(
      fc.constantFrom('__proto__', 'constructor', 'a'),
      fc.string({ minLength: 1, unit: 'binary' }),
    )
    .filter((it) => !it.includes('='));
  const plain = fc.string().filter((it) => !it.startsWith('--'));
  fc.assert(
    fc.property(
      fc.array(fc.tuple(name, fc.string({ unit: 'binary' }))),
      fc.array(plain),
      fc.array(fc.string()),
      (pairs, before, after) => {
        const args = new ApplicationArguments([
          ...before,
          ...pairs.map(([key, value]) => `--${key}=${value}`),
          '--',
          ...after,
        ]);
        expect(args.getNonOptionArgs()).toEqual([...before, ...after]);
        expect(args.getOptionNames()).toEqual([...new Set(pairs.map(([key]) => key))]);
        for (const [key] of pairs)
          expect(args.getOptionValues(key)).toEqual(
            pairs.filter((it) => it[0] === key).map((it) => it[1]),
          );
      },
    ),
    options,
  );
});

const NAMES = ['a', 'b-1', 'é.c', 'constructor'];

/** Each is its text, and what it must mean. */
const { expression } = fc.letrec<{ expression: [string, (active: string[]) => boolean] }>(
  (tie) => ({
    expression: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(...NAMES).map((name): any => [name, (active) => active.includes(name)]),
      tie('expression').map(([text, holds]): any => [`!${text}`, (active) => !holds(active)]),
      fc
        .tuple(
          fc.constantFrom('&', '|'),
          fc.constantFrom('', ' ', '\t\r\n'),
          fc.array(tie('expression'), { minLength: 1, maxLength: 3 }),
        )
        .map(([operator, space, parts]): any => [
          `(${parts.map(([text]) => space + text + space).join(operator)})`,
          (active) => parts[operator === '&' ? 'every' : 'some'](([, holds]) => holds(active)),
        ]),
    ),
  }),
);

test('a profile expression means what its tree does', async () => {
  const environment = (await create([], { profiles: [] })).module.get(Environment);
  fc.assert(
    fc.property(expression, fc.subarray(NAMES), ([text, holds], active) => {
      environment.setProperty('startup.profiles', active.join(' ,'));
      expect(environment.matchesProfiles(text)).toBe(holds(active));
    }),
    options,
  );
});

test('any text is a profile expression or a coded error with a position in it', async () => {
  const environment = (await create([])).module.get(Environment);
  const outcome = (text: string) => {
    try {
      return typeof environment.matchesProfiles(text) === 'boolean';
    } catch (error) {
      const position = Number(/at position (\d+)\./.exec(error.message)?.[1]);
      return (
        error instanceof StartupError &&
        error.code === 'INVALID_PROFILE' &&
        position >= 1 &&
        position <= text.length + 1
      );
    }
  };
  const texts = fc.string({
    unit: fc.constantFrom('a', '!', '&', '|', '(', ')', ',', ' '),
    maxLength: 12,
  });
  fc.assert(
    fc.property(texts, (text) => {
      expect(outcome(text)).toBe(true);
    }),
    options,
  );
});

import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { duration } from '../../../src/engine/time/duration.parser.js';

const options = {
  numRuns: Number(process.env.FUZZ_RUNS ?? 1000),
  seed: Number(process.env.FUZZ_SEED ?? 1),
};
const LIMIT = 2 ** 31 - 1;

function outcome(value: unknown): number | string {
  try {
    return duration(value, 'timeout');
  } catch (error) {
    return (error as { code: string }).code;
  }
}

test('a number with a unit is that many milliseconds, up to the timer limit', () => {
  const amounts = fc.oneof(fc.nat(), fc.double({ min: 0, max: 1e7, noNaN: true }));
  const units = fc.constantFrom<[string, number]>(
    ['ms', 1],
    ['s', 1000],
    ['m', 60_000],
    ['h', 3_600_000],
    [' S ', 1000],
  );
  fc.assert(
    fc.property(amounts, units, (amount, [unit, factor]) => {
      expect(outcome(`${amount}${unit}`)).toBe(
        amount * factor <= LIMIT ? amount * factor : 'INVALID_OPTION',
      );
    }),
    options,
  );
});

test('a string of digits is milliseconds', () => {
  expect(['0', '5000', ' 250\r', '', '1.5', '-1', `${LIMIT + 1}`].map(outcome)).toEqual([
    0,
    5000,
    250,
    ...Array<string>(4).fill('INVALID_OPTION'),
  ]);
});

test('anything at all is a delay that a timer can take, or a coded error', () => {
  fc.assert(
    fc.property(fc.anything({ withBigInt: true, withNullPrototype: true }), (value) => {
      const result = outcome(value);
      expect(
        typeof result === 'number' ? result >= 0 && result <= LIMIT : result === 'INVALID_OPTION',
      ).toBe(true);
    }),
    options,
  );
});

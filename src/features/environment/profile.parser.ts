import { show } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';

export type ProfileTest = (isActive: (profile: string) => boolean) => boolean;

const MAX_LENGTH = 1000;
const TOKEN = /[!&|(),]|[^\s!&|(),]+/g;

/** Parses expressions of `!`, `&`, `|` and parentheses. The test passes if any of them does. */
export function parseProfiles(expressions: readonly unknown[]): ProfileTest {
  if (expressions.length === 0) {
    throw invalid('No profile expression was given.', "give one, such as 'prod & !eu'.");
  }
  const tests = expressions.map(parseExpression);
  return (isActive) => tests.some((test) => test(isActive));
}

/** Profile names from lists as people type them: stray spaces, commas and line ends are dropped. */
export function splitProfiles(lists: readonly string[]): string[] {
  const names = lists.flatMap((list) => list.split(/[,\r\n]/)).map((name) => name.trim());
  return [...new Set(names.filter((name) => name !== ''))];
}

function parseExpression(source: unknown): ProfileTest {
  if (typeof source !== 'string') {
    throw invalid(`The profile expression ${show(source)} is not a string.`, "write it as 'prod'.");
  }
  if (source.length > MAX_LENGTH) {
    throw invalid(
      `The profile expression "${source.slice(0, 40)}…" has ${source.length} characters; the limit is 1,000.`,
      'split it into several arguments, or name the combination as a profile of its own.',
    );
  }
  const tokens = [...source.matchAll(TOKEN)];
  let next = 0;
  const peek = (): string | undefined => tokens[next]?.[0];

  const fail = (
    problem: string,
    fix = "use names with !, &, | and parentheses, as in 'prod & !eu'.",
  ): never => {
    const position = (tokens[next]?.index ?? source.length) + 1;
    throw invalid(`The profile expression "${source}" ${problem} at position ${position}.`, fix);
  };

  const operand = (): ProfileTest => {
    const token = peek();
    if (token === undefined || '&|),'.includes(token[0])) return fail('needs a profile name');
    next++;
    if (token === '!') {
      const negated = operand();
      return (isActive) => !negated(isActive);
    }
    if (token !== '(') return (isActive) => isActive(token);
    const inner = chain();
    if (peek() !== ')') fail('needs ")"');
    next++;
    return inner;
  };

  const chain = (): ProfileTest => {
    const operands = [operand()];
    const operator = peek();
    while (peek() === '&' || peek() === '|') {
      if (peek() !== operator) {
        fail('mixes & and | without parentheses', "add them, as in '(a & b) | c'.");
      }
      next++;
      operands.push(operand());
    }
    const method = operator === '|' ? 'some' : 'every';
    return (isActive) => operands[method]((test) => test(isActive));
  };

  const test = chain();
  if (peek() !== undefined) fail(`has an unexpected "${peek()}"`);
  return test;
}

function invalid(what: string, fix: string): StartupError {
  return new StartupError('INVALID_PROFILE', what, { fix });
}

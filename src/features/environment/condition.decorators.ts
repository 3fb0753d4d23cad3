import {
  decorator,
  type ClassOrMethodDecorator,
  type Declaration,
  type Kind,
} from '../discovery/declaration.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { accept, boolean, listOf, shape, string, text } from '../../engine/errors/value.parsers.js';
import { noteKeyRead } from './argument.warnings.js';
import { isOn, type Environment } from './environment.js';
import { parseProfiles } from './profile.parser.js';

/** See {@link ConditionalOnProperty}. */
export interface ConditionalOnPropertyOptions {
  /** Put before each name, with a dot. */
  prefix?: string;
  /** With several, all must match. */
  name: string | string[];
  /** Compared without regard to case or surrounding space. Default: anything but `false`. */
  havingValue?: string | number | boolean;
  /** Whether a property that is not set matches. Default: `false`. */
  matchIfMissing?: boolean;
}

/** Returns the reason to switch off, if there is one. The reason never shows a property's value. */
type Condition = (environment: Environment) => string | undefined;

const PROFILE: Kind<Condition> = {};
const PROPERTY: Kind<Condition> = {};

/**
 * Switches off this package's callbacks on a class or method unless one of the expressions matches
 * the active profiles. The provider still exists, and Nest's own hooks still run.
 *
 * @example
 * ```ts
 * @ApplicationRunner()
 * @Profile('prod & !eu')
 * class Telemetry { run() {} }
 * ```
 */
export function Profile(...expressions: string[]): ClassOrMethodDecorator {
  const parse = (): Condition => {
    parseProfiles(expressions);
    const written = expressions.map((expression) => `'${expression}'`).join(', ');
    return (environment) =>
      environment.matchesProfiles(...expressions)
        ? undefined
        : `@Profile(${written}) does not match`;
  };
  return decorator({ kind: PROFILE, label: '@Profile', onClass: [], parse });
}

const names = (value: unknown, name: string): string[] =>
  Array.isArray(value) && value.length > 0 ? listOf(text)(value, name) : [text(value, name)];

const parsePropertyOptions = shape({
  prefix: string,
  name: names,
  value: names,
  havingValue: accept<string | number | boolean>('a string, a number or a boolean', (value) =>
    ['string', 'number', 'boolean'].includes(typeof value),
  ),
  matchIfMissing: boolean,
});

/**
 * Switches off this package's callbacks on a class or method unless a property matches. As in
 * Spring, `value` is another spelling of `name`.
 *
 * @example
 * ```ts
 * @ApplicationRunner()
 * @ConditionalOnProperty({ prefix: 'seed', name: 'enabled', matchIfMissing: true })
 * class Seeder { run() {} }
 * ```
 */
export function ConditionalOnProperty(
  options:
    | ConditionalOnPropertyOptions
    | (Omit<ConditionalOnPropertyOptions, 'name'> & { value: string | string[] }),
): ClassOrMethodDecorator {
  const parse = (): Condition => {
    const {
      prefix = '',
      name,
      value,
      havingValue = '',
      matchIfMissing,
    } = parsePropertyOptions(options);
    if (name && value) {
      throw new StartupError('INVALID_OPTION', '"name" and "value" both name the property.', {
        fix: 'keep one of them. The value to compare with goes in "havingValue".',
      });
    }
    const start = prefix.trim().replace(/[^.]$/, '$&.');
    const keys = names(name ?? value, 'name').map((each) => start + each.trim());
    const wanted = normalise(String(havingValue));
    const mismatch = (key: string, value: string | undefined): string | undefined => {
      if (value === undefined) return matchIfMissing ? undefined : `"${key}" is not set`;
      const matches = wanted === '' ? isOn(value) : normalise(value) === wanted;
      return matches ? undefined : `"${key}" does not match`;
    };
    return (environment) => {
      for (const key of keys) noteKeyRead(key, ['', 'true', 'false'].includes(wanted));
      const reason = keys.map((key) => mismatch(key, environment.getProperty(key))).find(Boolean);
      return reason && `@ConditionalOnProperty: ${reason}`;
    };
  };
  return decorator({ kind: PROPERTY, label: '@ConditionalOnProperty', onClass: [], parse });
}

export function isCondition(declaration: Declaration): declaration is Declaration<Condition> {
  return declaration.kind === PROFILE || declaration.kind === PROPERTY;
}

function normalise(value: string): string {
  return value.trim().toLowerCase();
}

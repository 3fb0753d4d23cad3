import { StartupError } from '../../engine/errors/startup.error.js';
import { isObject, listOf, string, type Parser } from '../../engine/errors/value.parsers.js';
import { parseSwitch } from './switch.parser.js';
import { ApplicationArguments } from './application.arguments.js';
import { parseProfiles, splitProfiles } from './profile.parser.js';

/** Where an environment gets its values, besides the process's variables. */
export interface EnvironmentOptions {
  /** Default: `process.argv.slice(2)`. */
  args?: string[];
  /** Used unless the property `startup.profiles` is set. Default: `NODE_ENV`, if it is set. */
  profiles?: string[];
  /** Nested or dotted. Arguments and variables win over them. */
  properties?: Record<string, unknown>;
}

const properties: Parser<Record<string, unknown>> = (value, name) => {
  if (isObject(value)) return value;
  // Unlike other options, the value is not shown: it may be a secret.
  throw new StartupError('INVALID_OPTION', `"${name}" is not an object.`, {
    fix: "set it to an object, such as { 'mail.host': 'localhost' }.",
  });
};

export const environmentFields = { args: listOf(string), profiles: listOf(string), properties };

/**
 * The app's profiles and properties. A property comes from `setProperty`, else the argument
 * `--a.b-c=1`, else the variable `A_B_C`, else the `properties` option.
 *
 * @example
 * constructor(environment: Environment) {
 *   this.host = environment.getProperty('mail.host', 'localhost');
 * }
 */
export class Environment {
  private readonly assigned = new Map<string, string>();
  /** Earlier ones win. */
  private readonly layers: EnvironmentOptions[];
  private overrides: readonly EnvironmentOptions[] = [];
  private parsedArguments: ApplicationArguments | undefined;

  /** @internal */
  constructor(options: EnvironmentOptions = {}) {
    this.layers = [options];
    // A logged event or provider must not print the properties.
    for (const key of Object.keys(this)) Object.defineProperty(this, key, { enumerable: false });
  }

  /** @internal Adds options below those it has, and a test's above everything. */
  extend(below: EnvironmentOptions, overrides: readonly EnvironmentOptions[]): this {
    this.layers.push(below);
    this.overrides = overrides.toReversed();
    this.parsedArguments = undefined;
    return this;
  }

  /** @internal */
  get arguments(): ApplicationArguments {
    const args = [...this.overrides, ...this.layers].find((layer) => layer.args)?.args;
    return (this.parsedArguments ??= new ApplicationArguments(args ?? process.argv.slice(2)));
  }

  /** From the property `startup.profiles`, else the `profiles` option, else `NODE_ENV`. */
  getActiveProfiles(): string[] {
    const forced = this.overrides.find((layer) => layer.profiles)?.profiles;
    if (forced) return splitProfiles(forced);
    const named = splitProfiles([this.getProperty('startup.profiles', '')]);
    if (named.length > 0) return named;
    const profiles = this.layers.find((layer) => layer.profiles)?.profiles;
    return splitProfiles(profiles ?? [process.env.NODE_ENV ?? '']);
  }

  /** The profiles that match when none is active. */
  getDefaultProfiles(): string[] {
    return ['default'];
  }

  /** Whether any of the expressions matches. Throws `INVALID_PROFILE` for a malformed one. */
  matchesProfiles(...expressions: string[]): boolean {
    const active = this.getActiveProfiles();
    const profiles = active.length > 0 ? active : this.getDefaultProfiles();
    return parseProfiles(expressions)((profile) => profiles.includes(profile));
  }

  /** Always a string. A list, or a repeated argument, is joined with commas. */
  getProperty(key: string): string | undefined;
  /** Returns `fallback` if the property is not set. */
  getProperty(key: string, fallback: string): string;
  /** Returns `fallback`, which may be `undefined`, if the property is not set. */
  getProperty(key: string, fallback?: string): string | undefined;
  getProperty(key: string, fallback?: string): string | undefined {
    return this.valuesOf(key).find((value) => value !== undefined) ?? fallback;
  }

  /**
   * @internal Reads one of the package's own switches. A bare argument means yes. An empty value, as
   * Compose's `${NAME:-}` gives, counts as not set.
   */
  getSwitch(key: string): boolean | undefined {
    const value = this.valuesOf(key, 'yes').find((it) => it?.trim());
    if (value === undefined) return undefined;
    const isYes = parseSwitch(value);
    if (isYes !== undefined) return isYes;
    // The value is not shown, because properties may be secret.
    throw new StartupError(
      'INVALID_OPTION',
      `The property "${key}" (${variableOf(key)}) is neither yes nor no.`,
      {
        fix: 'set it to true or false. It may also be yes, no, on, off, 1 or 0.',
      },
    );
  }

  /** Throws `MISSING_PROPERTY` if it is not set. */
  getRequiredProperty(key: string): string {
    const value = this.getProperty(key);
    if (value !== undefined) return value;
    throw new StartupError('MISSING_PROPERTY', `The property "${key}" is not set.`, {
      fix: `pass --${key}=…, set the variable ${variableOf(key)}, or add it to "properties".`,
    });
  }

  /** Wins over every other source. Conditions are read once, just before initialisation. */
  setProperty(key: string, value: string | number | boolean): void {
    this.assigned.set(key, String(value));
  }

  /** Lists what each source says of a property, the winner first. `bare` stands for `--key` alone. */
  private valuesOf(key: string, bare = ''): Array<string | undefined> {
    const among = (layers: readonly EnvironmentOptions[]): Array<string | undefined> =>
      layers.map((layer) => lookUp(layer.properties, key));
    const given = this.arguments.getOptionValues(key);
    return [
      this.assigned.get(key),
      ...among(this.overrides),
      given?.length === 0 ? bare : given?.join(','),
      process.env[variableOf(key)],
      ...among(this.layers),
    ];
  }
}

/** Whether a property's value matches a condition: it is set, and is anything but `false`. */
export function isOn(value: string | undefined): boolean {
  return value !== undefined && value.trim().toLowerCase() !== 'false';
}

function variableOf(key: string): string {
  return key.replace(/[.-]/g, '_').toUpperCase();
}

/** Finds `a.b.c` under any mix of nested and dotted keys. Only own keys count. */
function lookUp(source: unknown, key: string): string | undefined {
  if (typeof source !== 'object' || source === null) return undefined;
  const own = (name: string): unknown =>
    Object.hasOwn(source, name) ? (source as Record<string, unknown>)[name] : undefined;
  let value = asText(own(key));
  for (
    let dot = key.indexOf('.');
    value === undefined && dot >= 0;
    dot = key.indexOf('.', dot + 1)
  ) {
    value = lookUp(own(key.slice(0, dot)), key.slice(dot + 1));
  }
  return value;
}

function asText(value: unknown): string | undefined {
  if (Array.isArray(value)) return value.map(asText).join(',');
  if (value instanceof URL) return value.href;
  if (value instanceof Date) return value.toJSON();
  const isScalar = ['string', 'number', 'boolean', 'bigint'].includes(typeof value);
  return isScalar ? String(value) : undefined;
}

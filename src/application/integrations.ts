import { StartupError } from '../engine/errors/startup.error.js';
import { listOf, oneOf, shape, type Parser } from '../engine/errors/value.parsers.js';

/** A library, or a part of Nest or Node, that the module can patch in order to drain or to watch it. */
export type IntegrationName =
  | 'http'
  | 'gateways'
  | 'microservices'
  | 'clients'
  | 'bullmq'
  | 'bull'
  | 'schedule'
  | 'golevelup'
  | 'sqs'
  | 'terminus'
  | 'leaks';

/**
 * Which integrations may patch anything. One that is off leaves its library as Nest has it.
 *
 * @example
 * StartupModule.forRoot({ integrations: { only: ['http', 'schedule'] } });
 */
export type IntegrationOptions =
  | { only: readonly IntegrationName[]; except?: never }
  | { except: readonly IntegrationName[]; only?: never };

/** An extension that has one of these names is an integration. The others cannot be switched off. */
const INTEGRATIONS: readonly IntegrationName[] = [
  'http',
  'gateways',
  'microservices',
  'clients',
  'bullmq',
  'bull',
  'schedule',
  'golevelup',
  'sqs',
  'terminus',
  'leaks',
];

export function isIntegration(name: string): name is IntegrationName {
  return INTEGRATIONS.includes(name as IntegrationName);
}

/** Whether the extension of this name is an integration that is not among those that are `on`. */
export function isSwitchedOff(name: string, on: ReadonlySet<IntegrationName>): boolean {
  return isIntegration(name) && !on.has(name);
}

const names = listOf(oneOf(...INTEGRATIONS));
const lists = shape({ only: names, except: names });

/** Checks the option, and returns the integrations that it leaves on. */
export const parseIntegrations: Parser<ReadonlySet<IntegrationName>> = (value, name) => {
  const { only, except } = lists(value, name);
  if (only && except) {
    throw new StartupError('INVALID_OPTION', `"${name}" cannot have both "only" and "except".`, {
      fix: 'keep one of the two lists.',
    });
  }
  return new Set(only ?? INTEGRATIONS.filter((it) => !except?.includes(it)));
};

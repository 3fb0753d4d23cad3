import { StartupError } from '../../engine/errors/startup.error.js';
import {
  accept,
  integer,
  isObject,
  shape,
  text,
  type Parser,
} from '../../engine/errors/value.parsers.js';

/**
 * Where the probes are answered.
 *
 * @example
 * StartupModule.forRoot({ probes: { port: 9000, readinessPath: '/ready' } });
 */
export interface ProbeOptions {
  /** A server of their own, open for all of startup and shutdown. Default: the app's port. */
  port?: number;
  /** For that server. Default: every interface. */
  host?: string;
  /** Default: `/livez`. */
  livenessPath?: string;
  /** Default: `/readyz`. */
  readinessPath?: string;
  /** Default: `/startupz`. */
  startupPath?: string;
}

export type ProbeSettings = ProbeOptions & Required<Omit<ProbeOptions, 'port' | 'host'>>;

const path = accept<string>(
  "a path that begins with a slash and has no query, such as '/readyz'",
  (value) => typeof value === 'string' && /^\/[^\s?#]*$/.test(value),
);

const fields = shape({
  port: integer(0, 65_535),
  host: text,
  livenessPath: path,
  readinessPath: path,
  startupPath: path,
});

const booleanOrObject = accept(
  'true, false or an object',
  (value) => typeof value === 'boolean' || isObject(value),
);

export const probeOptions: Parser<ProbeSettings | undefined> = (value, name) => {
  if (booleanOrObject(value, name) === false) return undefined;
  const settings = {
    livenessPath: '/livez',
    readinessPath: '/readyz',
    startupPath: '/startupz',
    ...fields(value === true ? {} : value, name),
  };
  if (new Set([settings.livenessPath, settings.readinessPath, settings.startupPath]).size < 3) {
    throw new StartupError('INVALID_OPTION', `Two paths of "${name}" are the same.`, {
      fix: 'give each probe a path of its own.',
    });
  }
  if (settings.host !== undefined && settings.port === undefined) {
    throw new StartupError('INVALID_OPTION', `"${name}.host" has no effect without a port.`, {
      fix: `add "${name}.port", or remove the host to answer on the app's port.`,
    });
  }
  return settings;
};

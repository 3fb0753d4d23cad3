import type { INestApplication, NestApplicationOptions } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { noteKeyRead } from '../features/environment/argument.warnings.js';
import {
  environmentFields,
  type Environment,
  type EnvironmentOptions,
} from '../features/environment/environment.js';
import { StartupError } from '../engine/errors/startup.error.js';
import {
  accept,
  boolean,
  callable,
  isObject,
  listOf,
  shape,
  text,
  type Parser,
} from '../engine/errors/value.parsers.js';
import { banner, type Banner } from './banner.printer.js';

/** The options of `StartupApplication.run`. `args`, `profiles` and `properties` win over the module's. */
export interface StartupApplicationOptions<App = INestApplication> extends EnvironmentOptions {
  /** Or the path of a Unix socket or a named pipe. Default: the property `server.port`, else `PORT`, else 3000. */
  port?: number | string;
  /** Default: the adapter's, which is every interface for Express and `localhost` for Fastify. */
  host?: string;
  /**
   * With `false` there is no server, and the process exits when the runners are done, unless an
   * intake component is running. Default: `true`.
   */
  web?: boolean;
  /** Default: Express. */
  adapter?: AbstractHttpAdapter<unknown, unknown, unknown>;
  /** Nest's own application options. */
  nest?: NestApplicationOptions;
  /** Runs before initialisation. Microservices that it connects are started as intake. */
  configure?(app: App): unknown;
  /** Each is given every event, from `ApplicationStartingEvent` on. Pick yours with `instanceof`. */
  // A method's type, so that a listener may declare a narrower parameter.
  listeners?: Array<{ listen(event: object): unknown }['listen']>;
  /**
   * On an uncaught exception or an unhandled rejection: print it, drain with no delay, and exit
   * with 1. A second one exits at once. Default: `false`.
   */
  closeOnError?: boolean;
  /** Default: none. */
  banner?: Banner;
}

const PORTS = 'a whole number from 0 to 65535';

function toPort(value: unknown): number | undefined {
  const port = typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
  return typeof port === 'number' && Number.isInteger(port) && port >= 0 && port <= 65_535
    ? port
    : undefined;
}

/** It must look like a path, so that a mistyped number does not make a file. */
const socketPath = accept<string>(
  `${PORTS}, or the path of a Unix socket or a named pipe, such as './app.sock'`,
  (value) =>
    typeof value === 'string' && /[\\/]|\.sock(et)?$/.test(value) && !value.includes('://'),
);

const port: Parser<number | string> = (value, name) => toPort(value) ?? socketPath(value, name);

export const parseLaunchOptions = shape({
  ...environmentFields,
  port,
  host: text,
  web: boolean,
  adapter: accept<AbstractHttpAdapter>(
    'an HTTP adapter, such as new FastifyAdapter()',
    (it) => isObject(it) && 'patch' in it,
  ),
  nest: accept<NestApplicationOptions>('an object', isObject),
  configure: callable<(app: unknown) => unknown>(),
  listeners: listOf(callable<(event: object) => unknown>()),
  closeOnError: boolean,
  banner,
});

export type LaunchSettings = ReturnType<typeof parseLaunchOptions>;

export function portFrom(environment: Environment): number {
  const isSet = (key: string): boolean => Boolean(environment.getProperty(key)?.trim());
  const keys = ['server.port', 'PORT'];
  for (const each of keys) noteKeyRead(each, false);
  const key = keys.find(isSet);
  const found = key === undefined ? 3000 : toPort(environment.getProperty(key));
  if (found !== undefined) return found;
  // The value is not shown, because properties may be secret.
  throw new StartupError('INVALID_OPTION', `The property "${key}" is not a port number.`, {
    fix: `set it to ${PORTS}.`,
  });
}

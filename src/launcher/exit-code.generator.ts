import type { Component } from '../features/discovery/component.js';
import { inOrder } from '../features/discovery/order.decorator.js';
import { causesOf, fieldOf } from '../engine/errors/error.text.js';
import { problemOf } from '../engine/errors/startup.error.js';
import { exitCode } from '../engine/errors/value.parsers.js';
import { logger } from '../nest/startup.logger.js';
import { watched } from './watched.call.js';

/**
 * Found by method name. Asked, by `@Order`, just before the app closes; the first code that is not
 * 0 wins. One that throws, or returns anything but a whole number from 0 to 255, counts as 1.
 *
 * @example
 * class Import implements ExitCodeGenerator {
 *   getExitCode() { return this.rejected.length > 0 ? 2 : 0; }
 * }
 */
export interface ExitCodeGenerator {
  /** A whole number from 0 to 255. */
  getExitCode(): number | Promise<number>;
}

export async function exitCodeOf(components: readonly Component[]): Promise<number> {
  let asking = 'getExitCode';
  try {
    for (const generator of inOrder(components.filter((it) => it.implements('getExitCode')))) {
      asking = generator.nameOf('getExitCode');
      const code = exitCode(await watched(asking, generator.call('getExitCode')), 'exit code');
      if (code !== 0) return code;
    }
    return 0;
  } catch (error) {
    logger.error(`${asking} failed: ${problemOf(error)}`);
    return 1;
  }
}

/** The `exitCode` of an error or of what caused it, else 1. */
export function exitCodeOfFailure(error: unknown): number {
  for (const cause of causesOf(error)) {
    const code = fieldOf(cause, 'exitCode');
    if (typeof code === 'number' && Number.isInteger(code) && code > 0 && code < 256) return code;
  }
  return 1;
}

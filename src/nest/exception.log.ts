import { ExceptionHandler } from '@nestjs/core/errors/exception-handler.js';
import { patch } from '../engine/patch.js';

let quietCalls = 0;
let restore: (() => void) | undefined;

/** Keeps `NestFactory` from logging the error that `create` rejects with, for a caller who prints it. */
export async function withoutNestsErrorLog<T>(create: () => Promise<T>): Promise<T> {
  if (quietCalls++ === 0) restore = patch(ExceptionHandler.prototype, 'handle', () => () => {});
  try {
    return await create();
  } finally {
    if (--quietCalls === 0) restore?.();
  }
}

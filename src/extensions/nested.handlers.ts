import type { InFlight } from '../application/drain/in-flight.js';
import type { Work } from '../application/drain/work.source.js';
import { aroundHandlers, type ContextCreator } from '../nest/context.creator.js';

/** A handler behind an interceptor goes on when the interceptor times out or its caller leaves. */
export function followBehindInterceptors(
  creator: ContextCreator | undefined,
  work: InFlight,
): void {
  aroundHandlers(creator, (callHandler, instance, method, _, isIntercepted) =>
    isIntercepted
      ? work.holdUntilSettled(nestedHandler(instance, method), callHandler())
      : callHandler(),
  );
}

export function nestedHandler(instance: object, method: { name: string }): Work {
  return { kind: 'handler', name: `${instance.constructor?.name}.${method.name}`, isNested: true };
}

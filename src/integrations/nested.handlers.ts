import type { InFlight } from '../drain/in-flight.js';
import type { Work } from '../drain/work.source.js';
import { wrapMethod } from '../nest/internals.js';

type Method = (...args: unknown[]) => unknown;

/** What Nest calls each handler through: routes, gateways, microservices and resolvers alike. */
export interface ContextCreator {
  readonly interceptorsConsumer?: {
    intercept(
      interceptors: readonly unknown[] | undefined,
      args: unknown[],
      instance: object,
      method: Method,
      callHandler: () => unknown,
      type?: string,
    ): unknown;
  };
}

/** A handler behind an interceptor goes on when the interceptor times out or its caller leaves. */
export function followBehindInterceptors(
  creator: ContextCreator | undefined,
  work: InFlight,
): void {
  wrapMethod(
    creator?.interceptorsConsumer,
    'intercept',
    (intercept) => (interceptors, args, instance, method, callHandler, type) => {
      const call = interceptors?.length
        ? () => work.follow(nestedHandler(instance, method), callHandler())
        : callHandler;
      return intercept(interceptors, args, instance, method, call, type);
    },
  );
}

export function nestedHandler(instance: object, method: Method): Work {
  return { kind: 'handler', name: `${instance.constructor?.name}.${method.name}`, isNested: true };
}

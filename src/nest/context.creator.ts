import { wrapMethod } from '../engine/patch.js';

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

/**
 * Must return the promise of `callHandler`, which runs the handler's pipes and then the handler.
 */
type Around = (
  callHandler: () => unknown,
  instance: object,
  method: Method,
  args: unknown[],
  isIntercepted: boolean,
) => unknown;

/** Calls `around` for each call that has got past its guards and interceptors. */
export function aroundHandlers(creator: ContextCreator | undefined, around: Around): void {
  wrapMethod(
    creator?.interceptorsConsumer,
    'intercept',
    (intercept) => (interceptors, args, instance, method, callHandler, type) => {
      const call = (): unknown =>
        around(callHandler, instance, method, args, Boolean(interceptors?.length));
      return intercept(interceptors, args, instance, method, call, type);
    },
  );
}

import type { Environment } from '../environment/environment.js';

/** What an app needs to know of whoever runs it as the whole process, and so handles its signals. */
export interface ProcessOwner {
  readonly environment: Environment;
  readonly listeners: ReadonlyArray<(event: object) => unknown>;
  /** Nest initialises a context as it creates it. While this is set, that call does nothing. */
  holdsInit: boolean;
  /** Set once the process is in no state to go on serving. */
  skipsDelay?: boolean;
}

/** Not among `NestFactory`'s options, which Nest 11.0 does not pass on to the container. */
const claims = new WeakMap<object, ProcessOwner>();

/** Makes `owner` the owner of the next app that is built from this root module. */
export function claim(root: object, owner: ProcessOwner): void {
  claims.set((root as { module?: object }).module ?? root, owner);
}

export function takeClaim(root: object): ProcessOwner | undefined {
  const owner = claims.get(root);
  claims.delete(root);
  return owner;
}

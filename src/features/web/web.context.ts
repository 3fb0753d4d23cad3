import { trackSessions, type SessionChange, type SessionStore } from './session.tracker.js';

/** A provider with this method is given the context before any provider is initialised. */
export interface WebContextAware {
  /** Called once, with the app's context. */
  setWebContext(context: WebContext): void;
}

/**
 * App-wide attributes, like a servlet context. Inject it, or take it from a `WebContextEvent`.
 *
 * @example
 * contextInitialized({ context }: WebContextEvent) {
 *   context.setAttribute('startedAt', new Date());
 * }
 */
export class WebContext {
  /** @internal */
  onSession: ((change: SessionChange, sessionId: string) => void) | undefined;
  /** @internal */
  hasStore = false;
  private readonly attributes = new Map<string, unknown>();
  private readonly stores = new WeakSet<SessionStore>();

  /** Returns `undefined` if it is not set. */
  getAttribute<T = unknown>(name: string): T | undefined {
    return this.attributes.get(name) as T | undefined;
  }

  /** Replaces an earlier value. */
  setAttribute(name: string, value: unknown): void {
    this.attributes.set(name, value);
  }

  /** Does nothing if it is not set. */
  removeAttribute(name: string): void {
    this.attributes.delete(name);
  }

  /**
   * Reports an express-session store's sessions to the web listeners, at the cost of one more read
   * for each write. Returns the store.
   */
  trackSessions<S extends SessionStore>(store: S): S {
    if (!this.stores.has(store)) trackSessions(store, (change, id) => this.onSession?.(change, id));
    this.stores.add(store);
    this.hasStore = true;
    return store;
  }
}

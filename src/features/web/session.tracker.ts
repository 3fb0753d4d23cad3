import { invalidOption } from '../../engine/errors/value.parsers.js';
import { wrapMethod } from '../../engine/patch.js';
import { canCall } from '../discovery/object.methods.js';

/** The part of an express-session store that is used. */
export interface SessionStore {
  /** Reads a session. */
  get(sessionId: string, callback: (error: unknown, session?: unknown) => void): void;
  /** Saves a session. */
  set(sessionId: string, session: unknown, callback?: (error?: unknown) => void): void;
  /** Removes a session. */
  destroy(sessionId: string, callback?: (error?: unknown) => void): void;
}

export type SessionChange = 'sessionCreated' | 'sessionDestroyed';

/**
 * Reports the sessions that come into a store and leave it. The store itself is asked whether a
 * session exists, so a visitor is not new to another replica or after a restart, and nothing is
 * kept here for sessions that expire.
 */
export function trackSessions(
  store: SessionStore,
  report: (change: SessionChange, sessionId: string) => void,
): void {
  if (!['get', 'set', 'destroy'].every((method) => canCall(store, method))) {
    throw invalidOption('store', typeof store, 'the store that you pass to express-session');
  }
  /** Changes to one session go one at a time, or two of them could both find it missing. */
  const queues = new Map<string, Promise<void>>();

  const change = (
    kind: SessionChange,
    sessionId: string,
    write: (done: (error?: unknown) => void) => void,
    callback: ((error?: unknown) => void) | undefined,
  ): void => {
    const apply = async (): Promise<void> => {
      const existed = await new Promise<boolean | undefined>((resolve) =>
        store.get(sessionId, (error, session) => resolve(error ? missingFile(error) : !!session)),
      );
      await new Promise<void>((resolve, reject) =>
        write((error) => (error ? reject(error) : resolve())),
      );
      if (existed === (kind === 'sessionDestroyed')) report(kind, sessionId);
    };
    const applied = (queues.get(sessionId) ?? Promise.resolve()).then(apply);
    const finish = (error?: unknown): void => {
      if (queues.get(sessionId) === queue) queues.delete(sessionId);
      if (callback) process.nextTick(callback, error);
    };
    const queue = applied.then(finish, finish);
    queues.set(sessionId, queue);
  };

  wrapMethod(
    store,
    'set',
    (set) => (sessionId, session, callback) =>
      change('sessionCreated', sessionId, (done) => set(sessionId, session, done), callback),
  );
  wrapMethod(
    store,
    'destroy',
    (destroy) => (sessionId, callback) =>
      change('sessionDestroyed', sessionId, (done) => destroy(sessionId, done), callback),
  );
}

/** express-session reads ENOENT as "no such session". After any other error we do not know. */
function missingFile(error: unknown): false | undefined {
  return (error as { code?: unknown }).code === 'ENOENT' ? false : undefined;
}

import { fieldOf } from '../../../engine/errors/error.text.js';
import { unsuitable } from '../store.call.js';
import type { PostgresSession } from './postgres.session.js';

/** No privilege, a read-only session, no such column, and the class of broken constraints. */
const REFUSED = /^(?:42501|25006|42703|23...)$/;

/** A standby has locks of its own, and its ledger may lag. */
export async function refuseStandby(session: PostgresSession): Promise<void> {
  if (!(await session.isTrue('pg_is_in_recovery()'))) return;
  throw unsuitable('The pool connects to a standby, where a lock excludes nobody on the primary.', {
    fix: 'give the coordinator a pool that connects to the primary.',
  });
}

/** A pooler gives each client a made-up process id. */
export async function refusePooler(session: PostgresSession): Promise<void> {
  const { processId } = session;
  if (!processId || (await session.isTrue('pg_backend_pid() = $1', [processId]))) return;
  throw unsuitable(
    "The pool connects through a pooler. In PgBouncer's transaction mode a session lock guards nothing.",
    {
      fix: "give the coordinator a pool that connects to PostgreSQL directly, or pass { pooler: 'session' } if the pooler is in session mode.",
    },
  );
}

/** The error to throw for `cause`, which a query on the ledger `table` or its locks failed with. */
export function explained(cause: unknown, table: string): unknown {
  if (!REFUSED.test(String(fieldOf(cause, 'code')))) return cause;
  return unsuitable(`PostgreSQL refuses the use of the ledger ${table}.`, {
    cause,
    fix: 'connect to the primary, as a role with SELECT and INSERT on that table, or with CREATE on its schema.',
  });
}

import { OWN_SESSION_KEY, type Session } from "../../database/connection/database";
import { ADVISORY_LOCK_CLASS } from "../../database/install-catalog";
import { useDeclaredPath } from "../../database/search-path";
import { PgPartitionError } from "../../model/error";
import { qualified, regclass } from "../../model/sql/quote";
import { blocksApplication } from "../../model/step/lock";
import type { StepThatRuns } from "../../model/step/step";
import { usableBudgetMs } from "../../plan/rules/pause";
import type { Attempt } from "./journal";
import { beginStep, type StepContext } from "./step-context";

/**
 * The intent is committed first, so a run that dies half-way is finished from the catalogs. A
 * session lock keeps other runners out meanwhile, and ends with the connection.
 */
export async function runStandalone(
  context: StepContext,
  step: StepThatRuns<"concurrent" | "standalone">,
  attempt: Attempt,
): Promise<void> {
  const { database, journal, plan } = context;
  const concurrent = step.run === "concurrent";
  await database.exclusiveSession(async (session) => {
    const commit = async (statements: readonly string[]): Promise<void> => {
      await session.query([...beginStep(context), ...statements].join(";"));
      context.revision += 1;
    };
    await session.query(
      `SELECT pg_advisory_lock(${ADVISORY_LOCK_CLASS}, ${journal.tableId}), pg_advisory_lock_shared(${OWN_SESSION_KEY})`,
    );
    if (concurrent) await assertNoDirectUser(session, step);
    await commit(step.bookkeeping ?? []);
    const wait = concurrent
      ? Math.ceil(plan.timeouts.retryTimeoutMs)
      : usableBudgetMs(plan.timeouts);
    await session.query(`SET lock_timeout = ${wait}; ${useDeclaredPath(plan.table, "session")}`);
    for (const statement of step.statements) await session.query(statement);
    await session.query("SET search_path = pg_catalog, pg_temp");
    await commit([journal.entry(step, attempt)]);
  });
}

// A concurrent step outwaits the users of the parent, and then locks the partition. Behind one who
// holds the partition alone, that last wait would be long, and others would queue behind it.
async function assertNoDirectUser(
  session: Session,
  step: StepThatRuns<"concurrent">,
): Promise<void> {
  const parent = step.locks[0].table;
  const partitions = step.locks.filter(blocksApplication).map(({ table }) => regclass(table));
  if (partitions.length === 0) return;
  const users = await session.query(`
    SELECT FROM pg_locks
    WHERE database = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND relation IN (${regclass(parent)}, ${partitions.join(", ")})
      AND mode <> 'ShareUpdateExclusiveLock'
    GROUP BY virtualtransaction
    HAVING NOT bool_or(relation = ${regclass(parent)})`);
  if (users.length > 0)
    throw new PgPartitionError(
      "blocked",
      `A session is using a partition of ${qualified(parent)} by its own name. Run the command again when its transaction has ended.`,
    );
}

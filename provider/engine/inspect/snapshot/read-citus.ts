import type { Session } from "../../database/connection/database";
import { readSqlFile } from "../../database/sql-files";
import { PgPartitionError } from "../../model/error";

// What only a database with Citus can be asked.

const SHARE_SETTINGS = `DO $$ BEGIN ${readSqlFile("queries", "share-settings.sql")} END $$`;

/** Gives the workers this transaction's settings, and refuses a connection to one of them. */
export async function enterCluster(session: Session): Promise<void> {
  const workers = await session.query(
    `${SHARE_SETTINGS}; SELECT FROM pg_dist_local_group WHERE groupid <> 0`,
  );
  if (workers.length > 0)
    throw new PgPartitionError(
      "refused",
      "This server is a Citus worker, which can change no table's partitions. Connect to the coordinator.",
    );
}

const ASK_SHARDS = readSqlFile("queries", "ask-shards.sql");
const SHARD_ROWS = readSqlFile("queries", "shard-rows.sql");

/** By the statistics of the shards of these leaves. Nothing if they are local, or one has none. */
export async function estimateShardRows(
  session: Session,
  leaves: readonly number[],
): Promise<number | undefined> {
  const shards = await session.query<{ answer: string | null }>(ASK_SHARDS, [leaves, SHARD_ROWS]);
  return shards.length === 0 || shards.some(({ answer }) => answer === null)
    ? undefined
    : shards.reduce((sum, { answer }) => sum + Number(answer), 0);
}

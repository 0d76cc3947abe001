import type { Session } from "../database/connection/database";
import { namesMissingObject } from "../database/connection/sql-state";
import type { Size } from "../model/snapshot/size";
import { qualified, type QualifiedName } from "../model/sql/quote";
import { readAndUnlock } from "./read-and-unlock";
import type { ReadTransaction } from "./read-database";
import { estimateShardRows } from "./snapshot/read-citus";
import { bytesOf } from "./sql/citus";
import { jsonRows, namesAsValues, WANTED } from "./sql/json-rows";

// A preview must not read terabytes: past this, the planner's estimate stands in for a count.
const COUNTING_ALLOWANCE_BYTES = 256 * 2 ** 20;
const TABLES_PER_QUERY = 50;

interface SizeRow {
  readonly bytes: number;
  readonly heapBytes: number;
  readonly estimate?: number;
  readonly leaves?: readonly number[];
  readonly readable: boolean;
}

/** The size of each of `tables` with the partitions below it, by its qualified name. */
export async function measure(
  { session, server: { hasCitus } }: ReadTransaction,
  tables: readonly QualifiedName[],
  countingAllowance = COUNTING_ALLOWANCE_BYTES,
): Promise<Map<string, Size>> {
  const rows = await jsonRows<SizeRow>(
    session,
    `SELECT size.*,
       coalesce(
         has_schema_privilege(n.oid, 'USAGE')
           AND has_table_privilege(c.oid, 'SELECT')
           AND NOT row_security_active(c.oid),
         false) AS readable
     FROM ${WANTED}
     LEFT JOIN pg_namespace n ON n.nspname = wanted.schema
     LEFT JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = wanted.name,
       LATERAL (
         WITH RECURSIVE family AS (
           SELECT c.oid
           UNION ALL
           SELECT inhrelid
           FROM family,
             LATERAL (SELECT inhrelid FROM pg_inherits WHERE inhparent = family.oid OFFSET 0) below)
         SELECT
           coalesce(sum(${bytesOf("leaf.oid", { hasCitus, isTotal: true })}), 0) AS bytes,
           coalesce(sum(heap.bytes), 0) AS "heapBytes",
           CASE
             WHEN bool_and(leaf.reltuples > 0 OR heap.bytes = 0)
             THEN sum(greatest(leaf.reltuples, 0)::bigint)
           END AS estimate,
           array_agg(leaf.oid::bigint) AS leaves
         FROM family,
           LATERAL (
             SELECT oid, relkind, reltuples FROM pg_class WHERE oid = family.oid OFFSET 0
           ) leaf,
           LATERAL (SELECT ${bytesOf("leaf.oid", { hasCitus })} OFFSET 0) heap (bytes)
         WHERE leaf.relkind = 'r'
       ) size
     ORDER BY wanted.position`,
    namesAsValues(tables),
  );
  const sizes = new Map<string, Size>();
  const toCount: { table: QualifiedName; bytes: number }[] = [];
  let allowance = countingAllowance;
  for (const [at, table] of tables.entries()) {
    const { bytes = 0, heapBytes = 0, estimate: local, leaves = [], readable } = rows[at] ?? {};
    const needsShards = hasCitus && heapBytes > 0 && (!readable || heapBytes > allowance);
    const estimate = (needsShards ? await estimateShardRows(session, leaves) : undefined) ?? local;
    sizes.set(qualified(table), {
      bytes,
      rows: heapBytes === 0 ? 0 : estimate,
      exact: heapBytes === 0,
    });
    if (heapBytes === 0 || !readable || heapBytes > allowance) continue;
    allowance -= heapBytes;
    toCount.push({ table, bytes });
  }
  while (toCount.length > 0) {
    const batch = toCount.splice(0, TABLES_PER_QUERY);
    const counts = await countRows(
      session,
      batch.map(({ table }) => table),
    );
    for (const [at, { table, bytes }] of batch.entries()) {
      sizes.set(qualified(table), { bytes, rows: counts[at], exact: true });
    }
  }
  return sizes;
}

async function countRows(session: Session, tables: readonly QualifiedName[]): Promise<number[]> {
  const counts = tables.map((table) => `(SELECT count(*) FROM ${qualified(table)})`);
  const only = tables.length === 1 ? tables[0] : undefined;
  try {
    const [row] = await readAndUnlock<{ counts: string[] }>(
      session,
      `SELECT ARRAY[${counts.join(", ")}] AS counts`,
      only,
    );
    return row?.counts.map(Number) ?? [];
  } catch (error) {
    if (only || !namesMissingObject(error)) throw error;
    const each: number[] = [];
    for (const table of tables) each.push(...(await countRows(session, [table])));
    return each;
  }
}

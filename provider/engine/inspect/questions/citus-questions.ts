// What a plan needs to know of other tables in a Citus cluster.

import { PgPartitionError } from "../../model/error";
import type { Question } from "../../model/snapshot/question";
import type { Distribution } from "../../model/snapshot/relation";
import { literal } from "../../model/sql/quote";
import { distributionOf } from "../sql/citus";
import { rowsOf } from "../sql/json-rows";
import { familyArray } from "../sql/relations";

interface Peer {
  readonly distribution?: Distribution;
  /** That of its distribution column. */
  readonly type?: string;
}

/** Nothing when no table has that name, which is SQL. */
export function peerNamed(name: string, schema: string): Question<Peer[]> {
  const blame = (complaint: string): PgPartitionError =>
    new PgPartitionError("invalid", `distributeBy.colocateWith: ${complaint}. Name a table.`);
  return {
    ...rowsOf<Peer>(`
      SELECT distribution, (
        SELECT pg_catalog.format_type(atttypid, -1)
        FROM pg_catalog.pg_attribute
        WHERE attrelid = peer AND attname = distribution->>'column') AS type
      FROM pg_catalog.to_regclass(${literal(name)}) peer, LATERAL (SELECT ${distributionOf("peer")}) found (distribution)
      WHERE peer IS NOT NULL`),
    declared: { schema, blame },
  };
}

/** The first index or trigger of a table that Citus's columnar storage cannot have. */
export function unfitForColumnar(root: number): Question<string | null> {
  return {
    sql: `
      SELECT 'the index ' || indexrelid::regclass
      FROM pg_index
      JOIN pg_class own ON own.oid = indexrelid
      JOIN pg_am ON pg_am.oid = own.relam
      WHERE indrelid = ANY (${familyArray(root)}) AND amname NOT IN ('btree', 'hash')
      UNION ALL
      SELECT format(CASE tgconstraint WHEN 0 THEN 'the trigger %I' ELSE 'the constraint %I' END, coalesce(conname, tgname))
      FROM pg_trigger
      LEFT JOIN pg_constraint ON pg_constraint.oid = tgconstraint
      -- For each row, and not BEFORE.
      WHERE tgrelid = ANY (${familyArray(root)}) AND tgtype & 3 = 1 AND tgname !~ '^pgpartition_'
      LIMIT 1`,
  };
}

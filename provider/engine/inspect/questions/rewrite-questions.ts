import { readSqlFile } from "../../database/sql-files";
import type { Question } from "../../model/snapshot/question";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import { familyArray } from "../sql/relations";

// What decides whether and how rows can change tables.

/** queries/table-watchers.sql explains the fields. */
export interface Watchers {
  readonly isPublished: boolean;
  readonly publishedWith?: "database" | "schema";
  readonly byPartition?: string;
  readonly missesMoves?: string;
  readonly tiedBy?: string;
}

const TABLE_WATCHERS = readSqlFile("queries", "table-watchers.sql");
const LINKED_CONVERSIONS = readSqlFile("queries", "linked-conversions.sql");

export function watchersOf(oid: number): Question<Watchers> {
  return {
    sql: `
      SELECT json_strip_nulls(json_build_object(
        'isPublished', is_published, 'publishedWith', published_with, 'byPartition', by_partition,
        'missesMoves', misses_moves, 'tiedBy', tied_by))
      FROM (SELECT ${oid}::oid::regclass) asked (watched), LATERAL (${TABLE_WATCHERS}) found`,
  };
}

export function hasBacklog(log: QualifiedName): Question<boolean> {
  return { sql: `SELECT EXISTS (SELECT FROM ${qualified(log)} WHERE sign <> 0)` };
}

/** Each name is SQL. */
export function linkedConversions(oid: number): Question<string[]> {
  return {
    sql: `ARRAY(
      SELECT name
      FROM (SELECT ${oid}::oid::regclass) asked (converting), LATERAL (${LINKED_CONVERSIONS}) found)`,
  };
}

/** Whether a table has never been analyzed, or has statistics objects that have not. */
export function lacksStatistics(oid: number): Question<boolean> {
  return {
    sql: `
      SELECT reltuples < 0 OR EXISTS (SELECT FROM pg_statistic_ext WHERE stxrelid = ${oid})
      FROM pg_class
      WHERE oid = ${oid}`,
  };
}

/** What partitions have for themselves, and a table that is made like their parent would not. */
export function ownObjectsBelow(root: number): Question<string[]> {
  const below = `ANY (${familyArray(root)})`;
  return {
    sql: `ARRAY(
      SELECT min(pg_describe_object(class_id, object_id, 0))
      FROM (
        SELECT indrelid, tableoid, oid, substring(pg_get_indexdef(oid) FROM ' USING .*')
        FROM (SELECT indexrelid, indrelid FROM pg_index) indexes
        JOIN pg_class ON oid = indexrelid
        WHERE indrelid = ${below} AND NOT relispartition
        UNION ALL
        SELECT conrelid, tableoid, oid, conname
        FROM pg_constraint
        WHERE conrelid = ${below}
          AND contype IN ('c', 'f')
          AND (coninhcount, conparentid) = (0, 0)
          AND conname !~ '^pgpartition_'
        UNION ALL
        SELECT tgrelid, tableoid, oid, tgname
        FROM pg_trigger
        WHERE tgrelid = ${below} AND (tgisinternal, tgparentid) = (false, 0) AND tgname !~ '^pgpartition_'
      ) own (holder, class_id, object_id, likeness)
      WHERE holder <> ${root}
      GROUP BY class_id, likeness
      ORDER BY 1
      LIMIT 10)`,
  };
}

/** What one of some leaves has for itself that rejects or changes writes. */
export interface OwnRule {
  readonly description: string;
  readonly isShared: boolean;
  /** For a unique index: SQL for its keys, and for the rows that it covers. */
  readonly unique?: { readonly keys: string[]; readonly predicate: string };
}

export function ownRulesOf(leaves: readonly number[]): Question<OwnRule[]> {
  const among = `ANY ('{${leaves.join()}}'::oid[])`;
  return {
    sql: `ARRAY(
      SELECT json_strip_nulls(json_build_object(
        'description', min(pg_describe_object(class_id, object_id, 0)),
        'isShared', count(DISTINCT holder) = ${leaves.length},
        'unique', min(keys)::json))
      FROM (
        SELECT
          indrelid, pg_class.tableoid, oid, substring(pg_get_indexdef(oid) FROM ' USING .*'),
          CASE WHEN indisunique THEN json_build_object(
            'keys', ARRAY(SELECT pg_get_indexdef(oid, key, false) FROM generate_series(1, indnkeyatts) key),
            'predicate', coalesce(pg_get_expr(indpred, indrelid), 'true'))::text
          END
        FROM pg_index
        JOIN pg_class ON oid = indexrelid
        WHERE indrelid = ${among} AND (indisunique OR indisexclusion) AND indisvalid AND NOT relispartition
        UNION ALL
        SELECT conrelid, tableoid, oid, replace(pg_get_constraintdef(oid), ' NOT VALID', ''), NULL
        FROM pg_constraint
        WHERE conrelid = ${among} AND (contype, conparentid) = ('f', 0)
        UNION ALL
        SELECT tgrelid, tableoid, oid, concat_ws(' ', tgfoid, tgtype, tgargs), NULL
        FROM pg_trigger
        WHERE tgrelid = ${among} AND (tgisinternal, tgparentid) = (false, 0) AND tgname !~ '^pgpartition_'
      ) own (holder, class_id, object_id, likeness, keys)
      GROUP BY class_id, likeness
      ORDER BY likeness)`,
  };
}

export function sharesKey(
  tables: readonly QualifiedName[],
  { keys, predicate }: NonNullable<OwnRule["unique"]>,
): Question<boolean> {
  const rows = tables.map(
    (table) =>
      `SELECT ${keys.join(", ")} FROM ${qualified(table)} WHERE pg_catalog.num_nulls(${keys.join(", ")}) = 0 AND ${predicate}`,
  );
  const names = keys.map((_, at) => `key_${at}`).join(", ");
  return {
    reads: tables[0],
    sql: `SELECT EXISTS (SELECT FROM (${rows.join(" UNION ALL ")}) found (${names}) GROUP BY ${names} HAVING count(*) > 1)`,
  };
}

import type { Question } from "../../model/snapshot/question";
import type { StoredRollup } from "../../model/snapshot/table-record";
import { literal, type QualifiedName } from "../../model/sql/quote";
import { familyArray, idOf, nameOf, relationNamed } from "../sql/relations";

// What a plan needs to know of a table's rollups.

/** The roles that see all of `target`, and not all of `source`. Nothing if that has no row security. */
export function readersPastRowSecurity(source: number, target: number): Question<string[] | null> {
  return {
    sql: `
      SELECT ARRAY(
        SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_class other,
          LATERAL (
            SELECT other.relacl
            UNION ALL
            SELECT attacl FROM pg_attribute WHERE attrelid = other.oid) lists (list),
          aclexplode(list)
        WHERE other.oid = ${target}
          AND NOT other.relrowsecurity
          AND privilege_type = 'SELECT'
          AND grantee NOT IN (other.relowner, secured.relowner)
          AND grantee NOT IN (SELECT oid FROM pg_roles WHERE rolbypassrls))
      FROM pg_class secured
      WHERE oid = ${source} AND relrowsecurity`,
  };
}

interface Leaf extends QualifiedName {
  readonly foreign: boolean;
}

const leaves = (array: string): string => `ARRAY(
  SELECT ${nameOf("leaf")} || jsonb_build_object('foreign', (SELECT relkind = 'f' FROM pg_class WHERE oid = leaf))
  FROM unnest(${array}) leaf)`;

export function rollupWork(
  table: QualifiedName,
): Question<{ toWatch: Leaf[]; toUnwatch: Leaf[]; isBehind: boolean; doubts: string[] }> {
  return {
    sql: `
      SELECT json_build_object(
        'toWatch', ${leaves("to_watch")},
        'toUnwatch', ${leaves("to_unwatch")},
        'isBehind', is_behind,
        'doubts', ARRAY(SELECT pgpartition.recent_doubts(${idOf(table)})))
      FROM pgpartition.rollup_work(${idOf(table)})`,
  };
}

/** Whether a table other than `source` is rolled up into `target`. */
export function hasOtherSource(target: QualifiedName, source: QualifiedName): Question<boolean> {
  return {
    sql: `
      SELECT EXISTS (
        SELECT FROM pgpartition.rollup
        WHERE (target = ${relationNamed(target)} OR spec->'into' = ${literal(JSON.stringify(target))})
          AND holder IS NOT NULL
          AND table_id <> ${idOf(source)})`,
  };
}

/** Whether the rows of `from` reach `to`, by one rollup or a chain of them. */
export function rollsUpInto(from: QualifiedName, to: QualifiedName): Question<boolean> {
  return {
    sql: `
      WITH RECURSIVE reached (name) AS (
        SELECT ${literal(JSON.stringify(from))}::jsonb
        UNION
        SELECT spec->'into' FROM pgpartition.rollup JOIN reached ON name = spec->'source' WHERE holder IS NOT NULL)
      SELECT ${literal(JSON.stringify(to))}::jsonb IN (TABLE reached)`,
  };
}

/** Whether a rollup has buckets that can never be computed again. */
export function hasSealedBuckets({ target }: StoredRollup, isCurrent: boolean): Question<boolean> {
  const ranges =
    "UNION ALL SELECT rollup_id FROM pgpartition.rollup_range WHERE kind NOT IN ('dirty', 'history')";
  return {
    sql: `
      SELECT EXISTS (
        SELECT FROM pgpartition.rollup
        WHERE target = ${target}::oid
          AND id IN (SELECT rollup_id FROM pgpartition.rollup_seal ${isCurrent ? ranges : ""}))`,
  };
}

/** Whether a leaf is large, and has no index that begins with `column`. */
export function lacksIndexOn(table: number, column: string): Question<boolean> {
  return {
    sql: `
      SELECT EXISTS (
        SELECT FROM pg_class leaf
        WHERE oid = ANY (${familyArray(table)})
          AND relkind = 'r'
          AND relpages > 8192
          AND NOT EXISTS (
            SELECT FROM pg_index
            JOIN pg_attribute ON (attrelid, attnum) = (indrelid, indkey[0])
            WHERE indrelid = leaf.oid AND attname = ${literal(column)}))`,
  };
}

import type { PgPartitionError } from "../../model/error";
import type { KeyColumn, LinkedTable } from "../../model/snapshot/snapshot";
import { OUR_INDEX } from "../../model/spec/template-spec";
import { literal, type QualifiedName } from "../../model/sql/quote";
import type { Question } from "../answers";
import { nameOf } from "../sql/json-rows";

// What the system catalogs hold beyond a snapshot.

export const familyOf = (oid: number): string => `(
  WITH RECURSIVE family (oid) AS (
    SELECT ${oid}::oid UNION ALL SELECT inhrelid FROM family, LATERAL (SELECT inhrelid FROM pg_inherits WHERE inhparent = family.oid OFFSET 0) below)
  TABLE family)`;

/** For `= ANY`, which an index serves whatever the planner expects of the recursion. */
export const familyArray = (oid: number): string => `ARRAY${familyOf(oid)}`;

export const relationNamed = ({ schema, name }: QualifiedName): string =>
  `(SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
     WHERE n.nspname = ${literal(schema)} AND c.relname = ${literal(name)})`;

export function rowsOf<Row>(sql: string): Question<Row[]> {
  return { sql: `ARRAY(SELECT json_strip_nulls(to_json(found)) FROM (${sql}) found)` };
}

/** The size of the rows of a table and the partitions below it. */
export function heapBytes(oid: number): Question<number> {
  return { sql: `SELECT coalesce(sum(pg_relation_size(oid)), 0) FROM ${familyOf(oid)} family` };
}

/** The same with indexes and TOAST. */
export function totalBytes(oid: number): Question<number> {
  return {
    sql: `SELECT coalesce(sum(pg_total_relation_size(oid)), 0) FROM ${familyOf(oid)} family`,
  };
}

/** Tables and types share a name space. The comparisons make this an index range. */
export function namesStartingWith(schema: string, stem: string): Question<Set<string>> {
  const last = `chr(CASE getdatabaseencoding() WHEN 'UTF8' THEN 1114111 ELSE 127 END)`;
  const matches = (name: string, namespace: string): string =>
    `${name} >= ${literal(stem)}::name AND ${name} < (${literal(stem)} || ${last})::name
       AND ${namespace} = (SELECT oid FROM pg_namespace WHERE nspname = ${literal(schema)})`;
  return {
    sql: `ARRAY(SELECT relname FROM pg_class WHERE ${matches("relname", "relnamespace")}
                UNION ALL SELECT typname FROM pg_type WHERE typrelid = 0 AND ${matches("typname", "typnamespace")})`,
    decode: (names: string[]) => new Set(names),
  };
}

export function hasUserTriggers(oid: number): Question<boolean> {
  return {
    sql: `SELECT EXISTS (SELECT FROM pg_trigger t LEFT JOIN pg_constraint c ON c.oid = t.tgconstraint
                          WHERE tgrelid = ANY (${familyArray(oid)}) AND coalesce(c.contype, 't') = 't')`,
  };
}

export interface PartitionIndex {
  readonly table: number;
  readonly name: QualifiedName;
  readonly valid: boolean;
  /** The highest index that it is part of. */
  readonly partOf?: string;
}

/** The indexes of the partitions that this package named, or that are part of such a one or of an unfinished one. */
export function partitionIndexes(root: number): Question<PartitionIndex[]> {
  return rowsOf(`
    SELECT i.indrelid::bigint AS "table", ${nameOf("x.oid")} AS name, i.indisvalid AS valid, top.relname AS "partOf"
      FROM pg_index i, LATERAL (SELECT oid, relname, relispartition FROM pg_class WHERE oid = i.indexrelid OFFSET 0) x
    LEFT JOIN LATERAL (SELECT oid, relname FROM pg_class WHERE x.relispartition AND oid = (SELECT pg_partition_root(x.oid)) OFFSET 0) top ON true
     WHERE i.indrelid = ANY (${familyArray(root)}) AND i.indrelid <> ${root}
       AND (x.relname ~ ${literal(OUR_INDEX)} OR top.relname ~ ${literal(OUR_INDEX)}
            OR top.oid IN (SELECT indexrelid FROM pg_index WHERE indrelid = ${root} AND NOT indisvalid))`);
}

/** Foreign keys that are being built on the partitions, one at a time. */
export function stagedKeys(
  root: number,
): Question<{ table: number; name: string; validated: boolean }[]> {
  return rowsOf(`
    SELECT conrelid::bigint AS "table", conname AS name, convalidated AS validated FROM pg_constraint
     WHERE conname ~ '^pgpartition_key_[0-9a-f]{8}$' AND conparentid = 0 AND conrelid = ANY (${familyArray(root)})`);
}

/** Each partition's storage parameters, as `name=value`. */
export function storageParameters(root: number): Question<{ table: number; options: string[] }[]> {
  return rowsOf(`
    SELECT c.oid::bigint AS "table",
           c.reloptions || ARRAY(SELECT 'toast.' || unnest(reloptions) FROM pg_class WHERE oid = c.reltoastrelid)
             || CASE WHEN c.reltoastrelid = 0 THEN '{no toast}'::text[] END AS options
      FROM pg_class c WHERE c.relkind = 'r' AND c.oid = ANY (${familyArray(root)})`);
}

/** Nothing when the table does not exist; otherwise the columns of each of its unique keys. */
export function uniqueKeysOf(
  table: QualifiedName,
): Question<{ keys: string[][]; partitioned: boolean }[]> {
  return rowsOf(`
    SELECT c.relkind = 'p' AS partitioned, ARRAY(
             SELECT (SELECT json_agg(attname) FROM pg_attribute
                      WHERE attrelid = c.oid AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1]))
               FROM pg_index WHERE indrelid = c.oid AND indisunique AND indpred IS NULL AND indexprs IS NULL) AS keys
      FROM pg_class c WHERE c.oid = ${relationNamed(table)}`);
}

/** Nothing when the role does not exist. */
export function roleNamed(role: string): Question<{ usable: boolean }[]> {
  return rowsOf(
    `SELECT pg_has_role(oid, 'USAGE') AS usable FROM pg_roles WHERE rolname = ${literal(role)}`,
  );
}

/** Nothing when the schema does not exist. A superuser may hand a table to any role. */
export function mayCreateIn(schema: string, role: string): Question<{ allowed: boolean }[]> {
  return rowsOf(`
    SELECT has_schema_privilege(r.oid, n.oid, 'CREATE') AND (rolname <> current_user OR has_schema_privilege(n.oid, 'USAGE'))
             OR current_setting('is_superuser')::boolean AS allowed
      FROM pg_namespace n, pg_roles r WHERE nspname = ${literal(schema)} AND rolname = ${literal(role)}`);
}

/** Nothing when the tablespace does not exist. */
export function tablespaceNamed(name: string): Question<{ allowed: boolean }[]> {
  return rowsOf(
    `SELECT has_tablespace_privilege(oid, 'CREATE') OR spcname = 'pg_default' AS allowed FROM pg_tablespace WHERE spcname = ${literal(name)}`,
  );
}

export function indexMethodExists(name: string): Question<boolean> {
  return {
    sql: `SELECT EXISTS (SELECT FROM pg_am WHERE amtype = 'i' AND amname = ${literal(name)})`,
  };
}

/** The place of each text in the order of a key's type. Equal values share one, however spelt. */
export function ranksOf(
  texts: readonly string[],
  { type, collation }: KeyColumn,
  declared: { schema: string; blame: (message: string) => PgPartitionError },
): Question<Map<string, number>> {
  const distinct = [...new Set(texts)];
  const rows = distinct.map(
    (text, at) =>
      `(${at}, CAST(${literal(text)} AS ${type})${collation ? ` COLLATE ${collation}` : ""})`,
  );
  return {
    sql:
      rows.length === 0
        ? "ARRAY[]::int[]"
        : `ARRAY(SELECT dense_rank() OVER (ORDER BY value) FROM (VALUES ${rows.join(", ")}) given (position, value) ORDER BY position)`,
    decode: (ranks: number[]) => new Map(distinct.map((text, at) => [text, ranks[at] ?? 0])),
    declared,
  };
}

/** The tables that one has a foreign key to, itself included if it refers to itself. */
export function tablesReferencedBy(oid: number): Question<LinkedTable[]> {
  return {
    sql: `ARRAY(SELECT DISTINCT ${nameOf("confrelid")} || jsonb_build_object('partitioned', relkind = 'p')
      FROM pg_constraint k JOIN pg_class c ON c.oid = confrelid WHERE conrelid = ${oid}
        AND NOT EXISTS (SELECT FROM pg_constraint whole WHERE whole.oid = k.conparentid AND whole.conrelid = ${oid}))`,
  };
}

export function hasChildren(oid: number): Question<boolean> {
  return { sql: `SELECT EXISTS (SELECT FROM pg_inherits WHERE inhparent = ${oid})` };
}

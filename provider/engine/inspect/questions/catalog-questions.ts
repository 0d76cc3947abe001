import type { PgPartitionError } from "../../model/error";
import type { Question } from "../../model/snapshot/question";
import type { KeyColumn } from "../../model/snapshot/relation";
import type { Shape } from "../../model/snapshot/shape";
import { OUR_INDEX } from "../../model/spec/template-spec";
import { literal, type QualifiedName } from "../../model/sql/quote";
import { rowsOf } from "../sql/json-rows";
import { familyArray, familyOf, nameOf, relationNamed } from "../sql/relations";
import { SHAPE } from "../sql/shape-columns";

// What the system catalogs hold beyond a snapshot.

/** Tables and types share a name space. The comparisons make this an index range. */
export function namesStartingWith(schema: string, stem: string): Question<Set<string>> {
  const last = `chr(CASE getdatabaseencoding() WHEN 'UTF8' THEN 1114111 ELSE 127 END)`;
  const matches = (name: string, namespace: string): string => `
    ${name} >= ${literal(stem)}::name
    AND ${name} < (${literal(stem)} || ${last})::name
    AND ${namespace} = (SELECT oid FROM pg_namespace WHERE nspname = ${literal(schema)})`;
  return {
    sql: `ARRAY(
      SELECT relname FROM pg_class WHERE ${matches("relname", "relnamespace")}
      UNION ALL
      SELECT typname FROM pg_type WHERE typrelid = 0 AND ${matches("typname", "typnamespace")})`,
    decode: (names: string[]) => new Set(names),
  };
}

export function hasUserTriggers(oid: number): Question<boolean> {
  return {
    sql: `
      SELECT EXISTS (
        SELECT FROM pg_trigger t
        LEFT JOIN pg_constraint c ON c.oid = t.tgconstraint
        WHERE tgrelid = ANY (${familyArray(oid)}) AND coalesce(c.contype, 't') = 't' AND tgtype & 28 <> 0
          AND tgname !~ '^pgpartition_capture_rollup')`,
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
    SELECT
      i.indrelid::bigint AS "table",
      ${nameOf("x.oid")} AS name,
      i.indisvalid AS valid,
      top.relname AS "partOf"
    FROM pg_index i,
      LATERAL (
        SELECT oid, relname, relispartition FROM pg_class WHERE oid = i.indexrelid OFFSET 0
      ) x
    LEFT JOIN LATERAL (
      SELECT oid, relname
      FROM pg_class
      WHERE x.relispartition AND oid = (SELECT pg_partition_root(x.oid))
      OFFSET 0
    ) top ON true
    WHERE i.indrelid = ANY (${familyArray(root)})
      AND i.indrelid <> ${root}
      AND (x.relname ~ ${literal(OUR_INDEX)}
        OR top.relname ~ ${literal(OUR_INDEX)}
        OR top.oid IN (
          SELECT indexrelid FROM pg_index WHERE indrelid = ${root} AND NOT indisvalid))`);
}

/** Nothing when the schema does not exist. A superuser may hand a table to any role. */
export function mayCreateIn(schema: string, role: string): Question<{ allowed: boolean }[]> {
  return rowsOf(`
    SELECT
      has_schema_privilege(r.oid, n.oid, 'CREATE')
        AND (rolname <> current_user OR has_schema_privilege(n.oid, 'USAGE'))
      OR current_setting('is_superuser')::boolean AS allowed
    FROM pg_namespace n, pg_roles r
    WHERE nspname = ${literal(schema)} AND rolname = ${literal(role)}`);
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
        : `ARRAY(
             SELECT dense_rank() OVER (ORDER BY value)
             FROM (VALUES ${rows.join(", ")}) given (position, value)
             ORDER BY position)`,
    decode: (ranks: number[]) => new Map(distinct.map((text, at) => [text, ranks[at] ?? 0])),
    declared,
  };
}

export function hasChildren(oid: number): Question<boolean> {
  return { sql: `SELECT EXISTS (SELECT FROM pg_inherits WHERE inhparent = ${oid})` };
}

export function shapeOf(oid: number): Question<Shape> {
  return {
    sql: `
      SELECT json_strip_nulls(to_json(shape))
      FROM (
        SELECT ${SHAPE}
        FROM pg_class c
        JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE c.oid = ${oid}
      ) shape`,
  };
}

export function liesWithin(member: number, root: number): Question<boolean> {
  return { sql: `SELECT ${member}::oid IN ${familyOf(root)}` };
}

/** The types have no limits, since a cast to those would cut values off. */
export function columnsToLoad(
  table: QualifiedName,
): Question<{ name: string; type: string; generated: boolean }[]> {
  return rowsOf(`
    SELECT attname AS name, format_type(atttypid, -1) AS type, attgenerated <> '' AS generated
    FROM pg_attribute
    WHERE attrelid = ${relationNamed(table)} AND attnum > 0 AND NOT attisdropped`);
}

/** Each table at and below `root`, and whether it has the constraint. */
export function tablesWithConstraint(
  root: number,
  constraint: string,
): Question<{ oid: number; name: QualifiedName; checked: boolean }[]> {
  return rowsOf(`
    SELECT oid::bigint, ${nameOf("family.oid")} AS name,
      EXISTS (
        SELECT FROM pg_constraint
        WHERE conrelid = family.oid AND conname = ${literal(constraint)}) AS checked
    FROM ${familyOf(root)} family`);
}

export function hasUniqueIndex(oid: number): Question<boolean> {
  return {
    sql: `
      SELECT EXISTS (
        SELECT FROM pg_index WHERE indrelid = ${oid} AND (indisunique OR indisexclusion))`,
  };
}

/** The partitions whose replica identity nobody has chosen. */
export function withDefaultIdentity(root: number): Question<number[]> {
  return {
    sql: `ARRAY(SELECT oid::bigint FROM pg_class WHERE oid = ANY (${familyArray(root)}) AND relreplident = 'd')`,
  };
}

/** Whether a table's updates or deletes are published, and it has no replica identity to hand down. */
export function publishesWithoutIdentity(root: number): Question<boolean> {
  return {
    sql: `EXISTS (
      SELECT FROM pg_class root, pg_publication
      WHERE root.oid = ${root}
        AND (pubupdate OR pubdelete)
        AND relreplident <> 'f'
        AND NOT EXISTS (
          SELECT FROM pg_index WHERE indrelid = root.oid AND (indisprimary OR indisreplident))
        AND EXISTS (
          SELECT FROM pg_get_publication_tables(pubname) WHERE pg_partition_root(relid) = root.oid))`,
  };
}

import { literal, type QualifiedName } from "../../model/sql/quote";

// SQL that finds tables in the system catalogs, and in ours.

export const familyOf = (oid: number): string => `(
  WITH RECURSIVE family (oid) AS (
    SELECT ${oid}::oid
    UNION ALL
    SELECT inhrelid
    FROM family,
      LATERAL (SELECT inhrelid FROM pg_inherits WHERE inhparent = family.oid OFFSET 0) below)
  TABLE family)`;

/** For `= ANY`, which an index serves whatever the planner expects of the recursion. */
export const familyArray = (oid: number): string => `ARRAY${familyOf(oid)}`;

export const relationNamed = ({ schema, name }: QualifiedName): string => `(
  SELECT c.oid
  FROM pg_class c
  JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE n.nspname = ${literal(schema)} AND c.relname = ${literal(name)})`;

/** SQL for the `QualifiedName` of a relation's oid. */
export function nameOf(oid: string): string {
  return `(
    SELECT jsonb_build_object('schema', named_n.nspname, 'name', named_c.relname)
    FROM pg_class named_c
    JOIN pg_namespace named_n ON named_n.oid = named_c.relnamespace
    WHERE named_c.oid = ${oid})`;
}

export const recordNamed = ({ schema, name }: QualifiedName): string =>
  `(schema_name, table_name) = (${literal(schema)}, ${literal(name)})`;

export const idOf = (table: QualifiedName): string =>
  `(SELECT id FROM pgpartition.managed_table WHERE ${recordNamed(table)})`;

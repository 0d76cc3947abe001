import { readSqlFile } from "../../database/sql-files";
import type { Question } from "../../model/snapshot/question";
import type { LinkedTable } from "../../model/snapshot/relation";
import { literal, qualified, type QualifiedName, regclass } from "../../model/sql/quote";
import { rowsOf } from "../sql/json-rows";
import { familyArray, nameOf, relationNamed } from "../sql/relations";

// Foreign keys, and what else ties other objects to a table.

/** Foreign keys that are being built on the partitions, one at a time. */
export function stagedKeys(
  root: number,
): Question<{ table: number; name: string; validated: boolean }[]> {
  return rowsOf(`
    SELECT conrelid::bigint AS "table", conname AS name, convalidated AS validated
    FROM pg_constraint
    WHERE conname ~ '^pgpartition_key_[0-9a-f]{8}$'
      AND conparentid = 0
      AND conrelid = ANY (${familyArray(root)})`);
}

/** Nothing when the table does not exist; otherwise the columns of each of its unique keys. */
export function uniqueKeysOf(
  table: QualifiedName,
): Question<{ keys: string[][]; partitioned: boolean }[]> {
  return rowsOf(`
    SELECT c.relkind = 'p' AS partitioned,
      ARRAY(
        SELECT (
          SELECT json_agg(attname)
          FROM pg_attribute
          WHERE attrelid = c.oid AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1]))
        FROM pg_index
        WHERE indrelid = c.oid AND indisunique AND indpred IS NULL AND indexprs IS NULL) AS keys
    FROM pg_class c
    WHERE c.oid = ${relationNamed(table)}`);
}

/** The tables that one has a foreign key to, itself included if it refers to itself. */
export function tablesReferencedBy(oid: number): Question<LinkedTable[]> {
  return {
    sql: `ARRAY(
      SELECT DISTINCT ${nameOf("confrelid")} || jsonb_build_object('partitioned', relkind = 'p')
      FROM pg_constraint k
      JOIN pg_class c ON c.oid = confrelid
      WHERE conrelid = ${oid}
        AND NOT EXISTS (
          SELECT FROM pg_constraint whole
          WHERE whole.oid = k.conparentid AND whole.conrelid = ${oid}))`,
  };
}

const REFERENCE_MATCH = readSqlFile("queries", "reference-match.sql");

const DEPENDENT_OBJECTS = readSqlFile("queries", "dependent-objects.sql");

/** The foreign keys of this name that a table and its partitions have for themselves. */
export function foreignKeysNamed(
  table: QualifiedName,
  name: string,
): Question<{ table: QualifiedName; validated: boolean }[]> {
  return rowsOf(`
    SELECT ${nameOf("conrelid")} AS "table", convalidated AS validated
    FROM pg_constraint
    WHERE conname = ${literal(name)}
      AND contype = 'f'
      AND conparentid = 0
      AND conrelid IN (
        SELECT ${regclass(table)} UNION SELECT relid FROM pg_partition_tree(${regclass(table)}))`);
}

/** `referrer` is a table's name as SQL, and `matches` the condition that joins it. */
interface IncomingKey {
  readonly key: string;
  readonly referrer: string;
  readonly matches: string;
}

export function foreignKeysTo(oid: number): Question<IncomingKey[]> {
  return rowsOf(`
    SELECT conname AS key, conrelid::regclass::text AS referrer, (${REFERENCE_MATCH}) AS matches
    FROM pg_constraint foreign_key
    WHERE confrelid = ${oid} AND conparentid = 0`);
}

export function hasReferencedRows(
  table: QualifiedName,
  { referrer, matches }: IncomingKey,
): Question<boolean> {
  return {
    reads: table,
    sql: `
      SELECT EXISTS (
        SELECT 1 FROM ${qualified(table)} referenced JOIN ${referrer} referrer ON ${matches} LIMIT 1)`,
  };
}

/** The views and the like that name a table, and so keep it from being dropped, in words. */
export function dependentObjects(table: QualifiedName): Question<string | undefined> {
  return {
    sql: `SELECT (${DEPENDENT_OBJECTS}) FROM ${relationNamed(table)} found (leaving)`,
    decode: (names: string | null) => names ?? undefined,
  };
}

import type { Question } from "../../model/snapshot/question";
import type { Server } from "../../model/snapshot/snapshot";
import type { OwedKey, PlainForm } from "../../model/snapshot/table-record";
import type { QualifiedName } from "../../model/sql/quote";
import { dependentItems } from "../sql/dependents";
import { familyArray, nameOf } from "../sql/relations";

/** All that is tied to a table by its oid, and so has to be tied to the one that takes its name. */
export interface Dependents {
  readonly items: readonly Dependent[];
  /** Those of the table itself, and those of other tables that refer to it. */
  readonly keys: readonly (OwedKey & {
    readonly referencedColumns: readonly string[];
    readonly validated: boolean;
    readonly mine: boolean;
    readonly leaves: number;
  })[];
  /** The tables that inherit from it, other than as partitions. */
  readonly children: readonly {
    readonly oid: number;
    readonly name: QualifiedName;
    readonly nested: boolean;
  }[];
  readonly hasParent: boolean;
  readonly subscribed: boolean;
  /** What a partitioned table cannot have. */
  readonly plainForm: PlainForm;
  readonly identityIndex?: string;
  /** NOT NULL constraints that a partitioned table cannot take over as they are. */
  readonly oddNotNulls: readonly string[];
  /** A hash of its indexes, checks and columns, so that a swap notices a migration. */
  readonly definitions: string;
}

export interface Dependent {
  readonly kind:
    | "trigger"
    | "rule"
    | "policy"
    | "view"
    | "function"
    | "statistics"
    | "publication"
    | "comment"
    | "other";
  readonly name: string;
  /** Runs before the tables change names. */
  readonly release?: string;
  /** Runs afterwards. Absent for what cannot be carried over. */
  readonly restore?: string;
  /** Whether this role may change it. */
  readonly mine: boolean;
  /** A trigger or a rule that diverts inserts to other tables. */
  readonly routes?: boolean;
  /** A table other than this one that `restore` locks. */
  readonly locks?: QualifiedName;
  /** For a trigger on each inserted row: its function's body, and its arguments. */
  readonly onInsert?: { readonly isBefore: boolean; readonly text: string };
}

const KEYS = `
  SELECT
    ${nameOf("k.conrelid")} AS "table",
    k.conname AS name,
    pg_get_constraintdef(k.oid) AS definition,
    ${nameOf("k.confrelid")} AS "references",
    ARRAY(
      SELECT attname
      FROM pg_attribute
      WHERE attrelid = k.confrelid AND attnum = ANY (k.confkey)) AS "referencedColumns",
    k.convalidated AS validated,
    obj_description(k.oid, 'pg_constraint') AS comment,
    (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = k.conrelid) AS mine,
    (SELECT greatest(1, count(*))
     FROM pg_partition_tree(k.conrelid)
     WHERE isleaf AND k.conrelid <> c.oid) AS leaves
  FROM pg_constraint k
  WHERE k.contype = 'f' AND k.conparentid = 0 AND c.oid IN (k.conrelid, k.confrelid)`;

// An attach builds indexes and raises fences between its plan and its swap, so ours are left out.
const DEFINITIONS = `
  SELECT md5(string_agg(definition, ',' ORDER BY definition COLLATE "C"))
  FROM (
    SELECT pg_get_indexdef(oid)
    FROM pg_index
    JOIN pg_class ON oid = indexrelid
    WHERE indrelid = c.oid AND indisvalid AND relname !~ '_ix$'
    UNION ALL
    SELECT conname || oid FROM pg_constraint WHERE conrelid = c.oid AND contype IN ('c', 'n') AND conname !~ '^pgpartition_'
    UNION ALL
    SELECT concat_ws(
      ' ', attname, atttypid, atttypmod, attnotnull, attidentity, attstattarget, attstorage, attcompression,
      col_description(attrelid, attnum),
      (SELECT oid FROM pg_attrdef WHERE (adrelid, adnum) = (attrelid, attnum)))
    FROM pg_attribute
    WHERE attrelid = c.oid AND attnum > 0
  ) found (definition)`;

const list = (sql: string, order: string): string =>
  `ARRAY(SELECT to_json(found) FROM (${sql}) found ORDER BY ${order})`;

/** SQL for the `Dependents` as JSON text, which is the same for as long as they are. */
export function dependentsSql(oid: number, server: Server): string {
  const children = `
    SELECT
      inhrelid::bigint AS oid,
      ${nameOf("inhrelid")} AS name,
      EXISTS (SELECT FROM pg_inherits below WHERE below.inhparent = i.inhrelid) AS nested
    FROM pg_inherits i
    WHERE inhparent = c.oid AND c.relkind = 'r'`;
  return `
    SELECT json_strip_nulls(json_build_object(
      'items', ${list(dependentItems(server), "kind = 'comment', kind, name, restore")},
      'keys', ${list(KEYS, 'name, "table"')},
      'children', ${list(children, "oid")},
      'hasParent', EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid),
      'subscribed', EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = ANY (${familyArray(oid)})),
      'plainForm', json_build_object(
        'storage', c.reloptions || ARRAY(
          SELECT 'toast.' || unnest(reloptions) FROM pg_class WHERE oid = c.reltoastrelid),
        'clusterIndex', (
          SELECT relname
          FROM pg_index
          JOIN pg_class ON oid = indexrelid
          WHERE indrelid = c.oid AND indisclustered),
        'isUnlogged', c.relpersistence = 'u'),
      'oddNotNulls', ARRAY(
        SELECT conname
        FROM pg_constraint
        WHERE conrelid = c.oid AND contype = 'n' AND (connoinherit OR NOT convalidated)),
      'identityIndex', (
        SELECT relname
        FROM pg_index
        JOIN pg_class ON oid = indexrelid
        WHERE indrelid = c.oid AND indisreplident),
      'definitions', (${DEFINITIONS})))::text
    FROM pg_class c
    WHERE c.oid = ${oid}`;
}

export function dependentsOf(
  oid: number,
  server: Server,
): Question<Dependents & { readonly text: string }> {
  return {
    sql: dependentsSql(oid, server),
    decode: (text: string) => ({ ...(JSON.parse(text) as Dependents), text }),
  };
}

export const LOGICAL_SLOTS: Question<string[]> = {
  sql: `ARRAY(
    SELECT slot_name FROM pg_replication_slots WHERE database = current_database() ORDER BY 1)`,
};

import type { Session } from "../connection/database";
import { partitionNamePrefixes } from "../keys/partition-name";
import type { QualifiedName } from "../sql/quote";
import { groupBy, jsonRows, nameOf, namesAsValues, WANTED } from "./json-rows";
import type { Partition, Relation, Snapshot } from "./snapshot";

type Found = Pick<Snapshot, "schema" | "otherTables"> & {
  readonly relation?: Omit<Relation, "partitions">;
};

const KEY = `
  SELECT json_build_object('column', a.attname, 'type', coalesce((
           WITH RECURSIVE beneath AS (
             SELECT oid, typbasetype FROM pg_type WHERE oid = a.atttypid
             UNION ALL SELECT t.oid, t.typbasetype FROM pg_type t JOIN beneath ON t.oid = beneath.typbasetype)
           SELECT format_type(oid, NULL) FROM beneath WHERE typbasetype = 0), 'expression'))
    FROM unnest(p.partattrs::int2[]) WITH ORDINALITY part (attnum, position)
    LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = part.attnum
   ORDER BY part.position`;

const linked = (ours: string, theirs: string): string => `ARRAY(
  SELECT DISTINCT ${nameOf(`k.${theirs}`)} FROM pg_constraint k
   WHERE k.contype = 'f' AND k.conparentid = 0 AND k.${ours} = c.oid AND k.${theirs} <> c.oid)`;

const RELATION = `
  SELECT c.oid::bigint AS oid,
         CASE c.relkind WHEN 'p' THEN 'partitioned' WHEN 'r' THEN 'table' ELSE 'other' END AS kind,
         pg_get_userbyid(c.relowner) AS owner,
         pg_has_role(c.relowner, 'USAGE') AS "actsAsOwner",
         has_schema_privilege(c.relowner, n.oid, 'CREATE') OR current_setting('is_superuser')::boolean AS "ownerCanReceive",
         has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
           AND NOT row_security_active(c.oid) AS readable,
         (SELECT spcname FROM pg_tablespace WHERE oid = c.reltablespace) AS tablespace,
         CASE p.partstrat WHEN 'r' THEN 'range' WHEN 'l' THEN 'list' WHEN 'h' THEN 'hash' END AS strategy,
         ARRAY(${KEY}) AS key,
         ${linked("conrelid", "confrelid")} AS "references",
         ${linked("confrelid", "conrelid")} AS "referencedBy"
    FROM pg_class c LEFT JOIN pg_partitioned_table p ON p.partrelid = c.oid
   WHERE c.relnamespace = n.oid AND c.relname = wanted.name`;

export function readRelations(
  session: Session,
  tables: readonly QualifiedName[],
): Promise<Found[]> {
  return jsonRows<Found>(
    session,
    `SELECT CASE WHEN n.oid IS NOT NULL THEN json_build_object('canCreate',
              has_schema_privilege(n.oid, 'CREATE') AND has_schema_privilege(n.oid, 'USAGE')) END AS schema,
            to_json(relation) AS relation,
            CASE WHEN relation.oid IS NOT NULL THEN '{}' ELSE ARRAY(
              SELECT relname FROM pg_partitioned_table JOIN pg_class ON oid = partrelid
               WHERE relnamespace = n.oid AND NOT relispartition) END AS "otherTables"
       FROM ${WANTED}
       LEFT JOIN pg_namespace n ON n.nspname = wanted.schema
       LEFT JOIN LATERAL (${RELATION}) relation ON true
      ORDER BY wanted.position`,
    namesAsValues(tables),
  );
}

interface PartitionRow extends Omit<Partition, "name" | "partitions">, QualifiedName {
  readonly oid: number;
  readonly parent: number;
}

/** Returns a look-up of the partition tree below each of `roots`. It locks none of them. */
export async function readPartitions(
  session: Session,
  roots: readonly number[],
): Promise<(root: number) => Partition[]> {
  const rows = await session.query<PartitionRow>(
    `WITH RECURSIVE tree AS (
       SELECT inhparent, inhrelid, inhdetachpending FROM pg_inherits WHERE inhparent = ANY ($1::oid[])
       UNION
       SELECT i.inhparent, i.inhrelid, i.inhdetachpending FROM tree JOIN pg_inherits i ON i.inhparent = tree.inhrelid)
     SELECT c.oid, tree.inhparent AS parent, n.nspname AS schema, c.relname AS name,
            pg_get_expr(c.relpartbound, 0) AS bound, c.relkind = 'f' AS "foreign",
            has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
              AND NOT (c.relrowsecurity AND row_security_active(c.oid)) AS readable,
            tree.inhdetachpending AS "detachPending"
       FROM tree JOIN pg_class c ON c.oid = tree.inhrelid JOIN pg_namespace n ON n.oid = c.relnamespace
      WHERE c.relispartition`,
    [roots],
  );
  const children = groupBy(rows, ({ parent }) => parent);
  const below = (parent: number): Partition[] =>
    (children.get(parent) ?? []).map((row) => ({
      name: { schema: row.schema, name: row.name },
      bound: row.bound,
      foreign: row.foreign,
      readable: row.readable,
      detachPending: row.detachPending,
      partitions: below(row.oid),
    }));
  return below;
}

/** For each of `tables`, in their order. Tables and types share a name space. */
export async function readTakenNames(
  session: Session,
  tables: readonly QualifiedName[],
): Promise<Set<string>[]> {
  const prefixes = tables.flatMap(({ schema, name }, at) =>
    partitionNamePrefixes(name).map((prefix) => ({ schema, name: prefix, at })),
  );
  // Every prefix ends in "_", and "`" is the next character, which makes this an index range.
  const starting = (column: string): string =>
    `${column} >= wanted.name AND ${column} < (left(wanted.name, -1) || '\`')::name`;
  const rows = await session.query<{ at: number; names: string[] }>(
    `SELECT ($3::int[])[position] AS at, ARRAY(
              SELECT relname::text FROM pg_class WHERE relnamespace = n.oid AND ${starting("relname")}
              UNION ALL
              SELECT typname::text FROM pg_type WHERE typnamespace = n.oid AND typrelid = 0 AND ${starting("typname")}
            ) AS names
       FROM ${WANTED} JOIN pg_namespace n ON n.nspname = wanted.schema`,
    [...namesAsValues(prefixes), prefixes.map(({ at }) => at)],
  );
  const byTable = groupBy(rows, ({ at }) => at);
  return tables.map((_, at) => new Set(byTable.get(at)?.flatMap(({ names }) => names)));
}

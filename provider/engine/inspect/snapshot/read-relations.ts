import type { Session } from "../../database/connection/database";
import type { Relation } from "../../model/snapshot/relation";
import type { Server, Snapshot } from "../../model/snapshot/snapshot";
import type { QualifiedName } from "../../model/sql/quote";
import { distributionOf } from "../sql/citus";
import { jsonRows, namesAsValues, WANTED } from "../sql/json-rows";
import { nameOf } from "../sql/relations";

type Found = Pick<Snapshot, "schema" | "otherTables"> & {
  readonly relation?: Omit<Relation, "partitions" | "gaps" | "ownChecks">;
};

/** SQL for the `operators` of the operator class that `condition` picks, if it is a B-tree's. */
const operatorsOf = (condition: string): string => `(
  SELECT json_agg(
    format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname) ORDER BY amopstrategy)
  FROM pg_opclass class
  JOIN pg_amop ON (amopfamily, amoplefttype, amoprighttype) = (opcfamily, opcintype, opcintype)
  JOIN pg_operator o ON o.oid = amopopr
  WHERE ${condition}
    AND opcmethod = (SELECT oid FROM pg_am WHERE amname = 'btree')
    AND NOT (opcdefault AND opcnamespace = 'pg_catalog'::regnamespace))`;

const BASE_TYPE = `(
  WITH RECURSIVE beneath AS (
    SELECT oid, typbasetype FROM pg_type WHERE oid = a.atttypid
    UNION ALL
    SELECT t.oid, t.typbasetype FROM pg_type t JOIN beneath ON t.oid = beneath.typbasetype)
  SELECT oid FROM beneath WHERE typbasetype = 0)`;

// bpchar and bit are spelt so that a cast to them cuts nothing off.
const keyColumn = (collation: string, operators: string): string => `
  json_build_object(
    'column', a.attname,
    'collation', (
      SELECT ${collation}::regcollation::text
      WHERE ${collation} NOT IN (0, 100) OR ${collation} <> a.attcollation),
    'operators', ${operators},
    'type', coalesce(format_type(${BASE_TYPE}, -1), 'expression'))`;

// Oids below this are PostgreSQL's own.
const COLUMN = keyColumn(
  "a.attcollation",
  `CASE
     WHEN a.atttypid >= 16384 THEN ${operatorsOf(`opcdefault AND opcintype = ${BASE_TYPE}`)}
   END`,
);

const EXPRESSION = `(
  SELECT jsonb_build_object('column', sql::name, 'expression', sql, 'type', format_type(opcintype, -1))
  FROM pg_opclass, pg_get_expr(p.partexprs, c.oid) sql
  WHERE oid = part.class_id)`;

/** SQL for the `Partitioning` of the relation `c`. */
export const PARTITIONING = `(
  SELECT json_strip_nulls(json_build_object(
    'strategy', CASE p.partstrat WHEN 'r' THEN 'range' WHEN 'l' THEN 'list' ELSE 'hash' END,
    'key', ARRAY(
      SELECT ${keyColumn("part.collation_id", operatorsOf("class.oid = part.class_id"))}::jsonb
        || CASE WHEN part.attnum = 0 AND p.partnatts = 1 THEN ${EXPRESSION} ELSE '{}' END
      FROM unnest(p.partattrs::int2[], p.partclass::oid[], p.partcollation::oid[])
        WITH ORDINALITY part (attnum, class_id, collation_id, position)
      LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = part.attnum
      ORDER BY part.position)))
  FROM pg_partitioned_table p
  WHERE p.partrelid = c.oid)`;

// pg_constraint has no index on confrelid; pg_depend leads there by one.
const linked = (ours: string, theirs: string): string => `ARRAY(
  SELECT DISTINCT ${nameOf(`k.${theirs}`)} || jsonb_build_object('partitioned', other.relkind = 'p')
  FROM pg_depend d
  JOIN pg_constraint k ON k.oid = d.objid
  JOIN pg_class other ON other.oid = k.${theirs}
  WHERE (d.refclassid, d.refobjid, d.classid) = (c.tableoid, c.oid, 'pg_constraint'::regclass)
    AND k.contype = 'f'
    AND k.conparentid = 0
    AND k.${ours} = c.oid
    AND k.${theirs} <> c.oid)`;

const PUBLISHES_SCHEMA =
  "u.oid IN (SELECT pnpubid FROM pg_publication_namespace WHERE pnnspid = n.oid)";

const publications = ({ version }: Server): string => `ARRAY(
  SELECT json_build_object('name', pubname, 'viaRoot', pubviaroot, 'allTables', puballtables)
  FROM pg_publication u
  WHERE puballtables
    OR u.oid IN (SELECT prpubid FROM pg_publication_rel WHERE prrelid = c.oid)
    ${version >= 15 ? `OR ${PUBLISHES_SCHEMA}` : ""})`;

const relationQuery = (server: Server): string => `
  SELECT
    c.oid::bigint AS oid,
    json_build_object('schema', n.nspname, 'name', c.relname) AS name,
    CASE c.relkind WHEN 'p' THEN 'partitioned' WHEN 'r' THEN 'table' ELSE 'other' END AS kind,
    pg_get_userbyid(c.relowner) AS owner,
    pg_has_role(c.relowner, 'USAGE') AS "actsAsOwner",
    has_schema_privilege(n.oid, 'USAGE')
      AND has_table_privilege(c.oid, 'SELECT')
      AND NOT row_security_active(c.oid) AS readable,
    (SELECT spcname FROM pg_tablespace WHERE oid = c.reltablespace) AS tablespace,
    ${PARTITIONING} AS partitioning,
    ARRAY(
      SELECT ${COLUMN}
      FROM pg_attribute a
      WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
      ORDER BY a.attnum) AS columns,
    (SELECT count(*) FROM pg_index WHERE indrelid = c.oid) AS "indexCount",
    c.relreplident = 'i' AS "identityIsIndex",
    ${linked("conrelid", "confrelid")} AS "references",
    ${linked("confrelid", "conrelid")} AS "referencedBy",
    EXISTS (
      SELECT FROM pg_constraint WHERE conrelid = c.oid AND confrelid = c.oid) AS "refersToItself",
    ${server.hasCitus ? `${distributionOf("c.oid")} AS distribution,` : ""}
    ${publications(server)} AS publications
  FROM pg_class c
  WHERE c.relnamespace = n.oid AND c.relname = wanted.name`;

export function readRelations(
  session: Session,
  server: Server,
  tables: readonly QualifiedName[],
): Promise<Found[]> {
  return jsonRows<Found>(
    session,
    `SELECT
       CASE WHEN n.oid IS NOT NULL THEN json_build_object(
         'canCreate',
         has_schema_privilege(n.oid, 'CREATE') AND has_schema_privilege(n.oid, 'USAGE'))
       END AS schema,
       to_json(relation) AS relation,
       CASE
         WHEN relation.oid IS NOT NULL THEN '{}'
         ELSE ARRAY(
           SELECT relname
           FROM pg_partitioned_table
           JOIN pg_class ON oid = partrelid
           WHERE relnamespace = n.oid AND NOT relispartition)
       END AS "otherTables"
     FROM ${WANTED}
     LEFT JOIN pg_namespace n ON n.nspname = wanted.schema
     LEFT JOIN LATERAL (${relationQuery(server)}) relation ON true
     ORDER BY wanted.position`,
    namesAsValues(tables),
  );
}

import type { Question } from "../../model/snapshot/question";
import { literal } from "../../model/sql/quote";
import { bytesOf } from "../sql/citus";
import { rowsOf } from "../sql/json-rows";
import { familyArray, familyOf } from "../sql/relations";

// How large tables are, and where they are stored.

function bytesBelow(oid: number, isTotal: boolean): Question<number> {
  const sum = (hasCitus: boolean): string =>
    `SELECT coalesce(sum(${bytesOf("family.oid", { hasCitus, isTotal })}), 0) FROM ${familyOf(oid)} family`;
  return { sql: sum(false), citusSql: sum(true) };
}

/** The size of the rows of a table and the partitions below it. */
export function heapBytes(oid: number): Question<number> {
  return bytesBelow(oid, false);
}

/** The same with indexes and TOAST. */
export function totalBytes(oid: number): Question<number> {
  return bytesBelow(oid, true);
}

/** Each partition's storage parameters, as `name=value`. */
export function storageParameters(root: number): Question<{ table: number; options: string[] }[]> {
  return rowsOf(`
    SELECT c.oid::bigint AS "table",
      c.reloptions
        || ARRAY(SELECT 'toast.' || unnest(reloptions) FROM pg_class WHERE oid = c.reltoastrelid)
        || CASE WHEN c.reltoastrelid = 0 THEN '{no toast}'::text[] END AS options
    FROM pg_class c
    WHERE c.relkind = 'r' AND c.oid = ANY (${familyArray(root)})`);
}

/** Nothing when the tablespace does not exist. */
export function tablespaceNamed(name: string): Question<{ allowed: boolean }[]> {
  return rowsOf(`
    SELECT has_tablespace_privilege(oid, 'CREATE') OR spcname = 'pg_default' AS allowed
    FROM pg_tablespace
    WHERE spcname = ${literal(name)}`);
}

/** By the planner's statistics, or by size where there are none. */
export function estimatedRows(oid: number): Question<number> {
  const estimate = (hasCitus: boolean): string => `
    SELECT coalesce(
      sum(CASE
        WHEN reltuples > 0 AND relpages > 0
          THEN reltuples / relpages * bytes / current_setting('block_size')::int
        ELSE bytes / 100
      END),
      0)::bigint
    FROM pg_class leaf, LATERAL (SELECT ${bytesOf("leaf.oid", { hasCitus })} OFFSET 0) size (bytes)
    WHERE relkind = 'r' AND oid = ANY (${familyArray(oid)})`;
  return { sql: estimate(false), citusSql: estimate(true) };
}

/** Of each table at and below `root` that stores rows. */
export function storageOf(
  root: number,
): Question<{ oid: number; tablespace: string; accessMethod: string }[]> {
  return rowsOf(`
    SELECT pg_class.oid::bigint, spcname AS tablespace,
      (SELECT amname FROM pg_am WHERE oid = relam) AS "accessMethod"
    FROM pg_class
    JOIN pg_tablespace ON pg_tablespace.oid = coalesce(
      nullif(reltablespace, 0),
      (SELECT dattablespace FROM pg_database WHERE datname = current_database()))
    WHERE relkind = 'r' AND pg_class.oid = ANY (${familyArray(root)})`);
}

/** Nothing when the server does not exist. `unmapped` are the readers of `table` that cannot use it. */
export function foreignServerNamed(
  name: string,
  table: number,
): Question<{ postgres: boolean; usable: boolean; dblink: boolean; unmapped: string[] }[]> {
  return rowsOf(`
    SELECT fdwhandler::regproc::text ~ 'postgres_fdw_handler$' AS postgres,
      has_server_privilege(server.oid, 'USAGE') AS usable,
      EXISTS (SELECT FROM pg_extension WHERE extname = 'dblink') AS dblink,
      ARRAY(
        SELECT rolname
        FROM pg_roles reader
        WHERE (reader.oid = relowner
            OR rolcanlogin AND NOT rolsuper
              AND has_any_column_privilege(reader.oid, pg_class.oid, 'SELECT'))
          AND NOT EXISTS (
            SELECT FROM pg_user_mappings WHERE srvid = server.oid AND umuser IN (0, reader.oid))
        ORDER BY 1) AS unmapped
    FROM pg_foreign_server server
    JOIN pg_foreign_data_wrapper wrapper ON wrapper.oid = srvfdw, pg_class
    WHERE srvname = ${literal(name)} AND pg_class.oid = ${table}`);
}

export function accessMethodExists(name: string): Question<boolean> {
  return {
    sql: `SELECT EXISTS (SELECT FROM pg_am WHERE amtype = 't' AND amname = ${literal(name)})`,
  };
}

import { readSqlFile } from "../../database/sql-files";
import { WANTED } from "./json-rows";
import { nameOf } from "./relations";

/** SQL for the `Progress` of the rewrite `job`. */
export const PROGRESS = `
  SELECT json_build_object(
    'rows', coalesce(sum(rows_copied), 0),
    'share', coalesce(sum(blocks) FILTER (WHERE finished_at IS NOT NULL)::float8 / sum(blocks), 0),
    'rowsPerSecond', round(
      sum(rows_copied) FILTER (WHERE recent)
        / nullif(extract(epoch FROM max(finished_at) - min(started_at) FILTER (WHERE recent)), 0)))
  FROM (
    SELECT *, finished_at > max(finished_at) OVER () - interval '1 minute' AS recent
    FROM pgpartition.rewrite_batch
    WHERE rewrite = job.name
  ) batches`;

/** Each `Rewrite` of the `WANTED` tables, with its table's `position`. */
export const REWRITES = `
  SELECT
    wanted.position, job.name, purpose, declared, goal, phase, handover, lapse,
    sources::oid[]::bigint[] AS sources,
    parent::oid::bigint AS parent,
    by_statement AS "byStatement",
    ${nameOf("job.log")} AS log,
    ARRAY(
      SELECT bound
      FROM pgpartition.rewrite_target
      WHERE rewrite = job.name AND bound IS NOT NULL
      ORDER BY relation) AS bounds,
    shape <> (${readSqlFile("queries", "rewrite-shape.sql")})
      OR (SELECT count(*) < 2 FROM pg_class WHERE oid IN (job.target, job.log)) AS "isObsolete",
    (${PROGRESS}) AS progress
  FROM ${WANTED}
  JOIN pgpartition.managed_table m
    ON (m.schema_name, m.table_name)
      = (wanted.schema::text COLLATE "default", wanted.name::text COLLATE "default")
  JOIN pgpartition.rewrite job ON job.table_id = m.id
  ORDER BY job.name`;

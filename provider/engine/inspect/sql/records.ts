import { readSqlFile } from "../../database/sql-files";
import type { Server } from "../../model/snapshot/snapshot";
import { microsecondsOf, WANTED } from "./json-rows";
import { nameOf } from "./relations";

// SQL for the catalog's record of the managed table `m`. `e` is one of its expired partitions.

const PACE = `ARRAY(
  SELECT json_build_object(
    'relation', relation::oid::bigint,
    'gauge', gauge,
    'reading', reading::text,
    'allowance', allowance::text,
    'countedFrom', counted_from::text)
  FROM pgpartition.pace
  WHERE table_id = m.id)`;

const KEPT = `ARRAY(
  SELECT json_build_object(
    'name', ${nameOf("k.relation")},
    'oid', k.relation::oid::bigint,
    'cause', cause,
    'detail', detail,
    'depth', depth,
    'keptAt', ${microsecondsOf("kept_at")},
    'undoWindow', undo_window)
  FROM pgpartition.kept_table k
  WHERE table_id = m.id
    AND ${nameOf("k.relation")}
      = jsonb_build_object('schema', k.schema_name, 'name', k.table_name)
    AND NOT (SELECT relispartition FROM pg_class WHERE oid = k.relation)
  ORDER BY k.relation)`;

const HAS_OWN_CONSTRAINTS = `EXISTS (
  SELECT FROM pgpartition.held_shape s
  WHERE s.relation = e.relation
    AND (own_foreign_keys <> '[]'
      OR NOT inherited @> ARRAY(
        SELECT conname
        FROM pg_constraint
        WHERE conrelid = e.relation AND contype = 'c' AND conname <> 'pgpartition_bound'
        UNION ALL
        SELECT relname
        FROM pg_index
        JOIN pg_class ON oid = indexrelid
        WHERE indrelid = e.relation AND (indisunique OR indisexclusion))))`;

const OWN_REFERENCES = `ARRAY(
  SELECT DISTINCT referenced
  FROM pgpartition.held_shape s,
    jsonb_array_elements(own_foreign_keys) key,
    LATERAL (SELECT ${nameOf("(key->>'referencedOid')::oid")}) found (referenced)
  WHERE s.relation = e.relation AND referenced IS NOT NULL)`;

// A preview writes nothing, so it also reads a catalog that has not been upgraded yet.
const SINCE_CATALOG_2 = {
  table: `
    m.cutoffs_owed AS "cutoffsOwed",
    m.policy_is_pending AS "policyIsPending",
    m.policy_is_inherited AS "policyIsInherited",
    m.awaited_rollups AS "awaitedRollups",
    m.size_cutoff::text AS "sizeCutoff",
    ${microsecondsOf("m.jumped_at")} AS "jumpedAt",
    ${microsecondsOf("m.clock_seen")} AS "clockSeen",
    m.clock_stride::text AS "clockStride",
    ${PACE} AS pace,
    ${KEPT} AS kept,
    m.plain_form AS "plainForm",
    EXISTS (SELECT FROM pgpartition.rewrite WHERE table_id = m.id) AS "hasRewrites"`,
  expired: `
    e.key_column AS "keyColumn",
    e.inert,
    e.jumped,
    trunc(extract(epoch FROM e.postponed) * 1e6)::text AS postponed,
    e.keys_above IS DISTINCT FROM pg_get_partition_constraintdef(e.parent) AS "keysAboveChanged",
    ${HAS_OWN_CONSTRAINTS} AS "hasOwnConstraints",
    ${OWN_REFERENCES} AS "ownReferences"`,
};
const IN_CATALOG_1: typeof SINCE_CATALOG_2 = {
  table: `
    false AS "cutoffsOwed",
    ${microsecondsOf("m.maintained_at")} AS "clockSeen",
    '0' AS "clockStride",
    '[]'::json AS pace,
    '[]'::json AS kept`,
  expired: `
    true AS inert,
    false AS jumped,
    '0' AS postponed,
    false AS "hasOwnConstraints",
    true AS "keysAboveChanged",
    '[]'::json AS "ownReferences"`,
};

const expiredSql = (newer: string): string => `
  SELECT
    json_build_object('schema', e.schema_name, 'name', e.partition_name) AS name,
    e.relation::oid::bigint AS oid,
    e.parent::oid::bigint AS parent,
    e.key_type AS "keyType",
    e.bound,
    e.action,
    e.undoable,
    e.restoring,
    ${newer},
    e.home_schema AS "homeSchema",
    part.relkind IS NOT DISTINCT FROM 'f' AS "foreign",
    ${microsecondsOf("e.expired_at")} AS "expiredAt",
    CASE
      WHEN part.oid IS NULL THEN 'gone'
      WHEN i.inhparent IS NULL THEN 'detached'
      WHEN i.inhparent <> e.parent THEN 'gone'
      WHEN i.inhdetachpending THEN 'detaching'
      ELSE 'attached'
    END AS state
  FROM pgpartition.expired_partition e
  LEFT JOIN pg_namespace part_n ON part_n.nspname = e.schema_name
  LEFT JOIN pg_class part
    ON part.oid = e.relation AND part.relnamespace = part_n.oid AND part.relname = e.partition_name
  LEFT JOIN pg_inherits i ON i.inhrelid = part.oid AND i.inhseqno = 1
  WHERE e.table_id = m.id`;

const LEVELS = `
  SELECT
    l.relation::oid::bigint AS relation,
    l.label,
    l.chosen_interval AS "chosenInterval",
    l.covered_from::text AS "coveredFrom",
    l.covered_until::text AS "coveredUntil",
    l.expired_until::text AS "expiredUntil",
    l.tightened_cutoff::text AS "tightenedCutoff",
    l.last_present::text AS "lastPresent"
  FROM pgpartition.level l
  WHERE l.table_id = m.id`;

const COLUMN_FINGERPRINT = readSqlFile("queries", "column-fingerprint.sql");

const CONVERSION = `
  SELECT
    method,
    phase,
    signature,
    ${nameOf("v.target")} AS target,
    owed_keys AS "owedKeys",
    EXISTS (SELECT FROM pg_class WHERE oid = v.log) AS "hasOldCapture",
    source_columns IS DISTINCT FROM (${COLUMN_FINGERPRINT}) AS "columnsChanged"
  FROM pgpartition.conversion v
  WHERE v.table_id = m.id`;

const STALE_REMOTE_COLUMNS = readSqlFile("queries", "stale-remote-columns.sql");

const OLD_DATA = `
  ARRAY(
    SELECT json_build_object(
      'parent', parent::oid::bigint,
      'from', low::text,
      'to', high::text,
      'keptUntil', ${microsecondsOf("kept_until")})
    FROM pgpartition.restored_range
    WHERE table_id = m.id) AS restored,
  ARRAY(SELECT source::oid::bigint FROM pgpartition.move WHERE table_id = m.id) AS moves,
  ARRAY(
    SELECT json_build_object(
      'relation', shown::oid::bigint,
      'isStale', EXISTS (${STALE_REMOTE_COLUMNS}),
      'isGuarded', EXISTS (
        SELECT FROM pg_trigger WHERE (tgrelid, tgname) = (shown, 'pgpartition_constraints')))
    FROM (SELECT relation FROM pgpartition.remote_table WHERE table_id = m.id) remote (shown)
  ) AS "remoteTables"`;

const rollupsSql = (basis: string, condition: string): string => `ARRAY(
  SELECT json_build_object(
    'holder', holder, 'target', target::oid::bigint, 'spec', r.spec, 'basis', ${basis})
  FROM pgpartition.rollup r
  WHERE table_id = m.id AND ${condition}
  ORDER BY id DESC)`;

const LAST_RUN = `
  SELECT ${microsecondsOf("started_at")} AS "startedAt", runner, outcome, error
  FROM pgpartition.journal_run
  WHERE table_id = m.id
  ORDER BY id DESC
  LIMIT 1`;

/** A row for each of the `WANTED` tables, in their order. One with no record has no `revision`. */
export function recordsSql(server: Server): string {
  const newer = server.catalog.version === 1 ? IN_CATALOG_1 : SINCE_CATALOG_2;
  const basis = server.catalog.version === 1 ? "NULL" : "basis";
  return `
    SELECT
      m.revision,
      m.relation::oid::bigint AS relation,
      m.stack,
      m.spec,
      m.spec_holder AS "specHolder",
      m.policy,
      m.policy_holder AS "policyHolder",
      ${microsecondsOf("m.tightened_at")} AS "tightenedAt",
      ${microsecondsOf("m.maintained_at")} AS "maintainedAt",
      m.undeclared,
      m.relayout,
      ${OLD_DATA},
      ${rollupsSql(basis, "holder IS NOT NULL")} AS rollups,
      ${rollupsSql(basis, "holder IS NULL")} AS "formerRollups",
      ${newer.table},
      (SELECT to_json(conversion) FROM (${CONVERSION}) conversion) AS conversion,
      ARRAY(SELECT to_json(level) FROM (${LEVELS}) level) AS levels,
      ARRAY(SELECT to_json(expired) FROM (${expiredSql(newer.expired)}) expired) AS expired,
      (SELECT to_json(run) FROM (${LAST_RUN}) run) AS "lastRun"
    FROM ${WANTED}
    LEFT JOIN pgpartition.managed_table m
      ON m.schema_name = wanted.schema::text COLLATE "default"
      AND m.table_name = wanted.name::text COLLATE "default"
    ORDER BY wanted.position`;
}

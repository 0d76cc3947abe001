import { idOf, recordNamed } from "../../inspect/sql/relations";
import type { KeyRange } from "../../model/keys/key-range";
import type { LevelChange } from "../../model/snapshot/table-record";
import type { AwaitedRollup, Policy } from "../../model/spec/policy-spec";
import type { ResourceIdentity } from "../../model/spec/resource-identity";
import type { TableSpec } from "../../model/spec/table-spec";
import { literal, type QualifiedName, regclass } from "../../model/sql/quote";

// The statements with which a step records itself in the catalog, in its own transaction.

const update = (table: QualifiedName, assignments: string): string =>
  `UPDATE pgpartition.managed_table SET ${assignments} WHERE ${recordNamed(table)}`;

function expiredRow(table: QualifiedName, { schema, name }: QualifiedName): string {
  const key = `${idOf(table)}, ${literal(schema)}, ${literal(name)}`;
  return `(table_id, schema_name, partition_name) = (${key})`;
}

const json = (value: unknown): string => literal(JSON.stringify(value));

const NO_SPEC = "spec = NULL, spec_holder = NULL";
const NO_POLICY =
  "policy = NULL, policy_holder = NULL, policy_is_pending = false, policy_is_inherited = false";
const stackWhileHeldBy = (holder: string): string =>
  `stack = CASE WHEN ${holder} IS NOT NULL THEN stack END`;

export function saveSpec(spec: TableSpec, { stack, holder }: ResourceIdentity): string[] {
  return [
    `UPDATE pgpartition.managed_table
     SET ${NO_SPEC}, ${stackWhileHeldBy("policy_holder")}
     WHERE spec_holder = ${literal(holder)} AND NOT ${recordNamed(spec.table)}`,
    update(
      spec.table,
      `stack = ${literal(stack)}, spec = ${json(spec)}, spec_holder = ${literal(holder)}`,
    ),
  ];
}

/** Claims a table that has no layout yet. */
export function holdTable(table: QualifiedName, { stack, holder }: ResourceIdentity): string {
  return update(table, `stack = ${literal(stack)}, spec_holder = ${literal(holder)}`);
}

export function releaseSpec(table: QualifiedName): string {
  return update(table, `${NO_SPEC}, ${stackWhileHeldBy("policy_holder")}`);
}

export function savePolicy(
  table: QualifiedName,
  policy: Policy,
  { stack, holder }: ResourceIdentity,
): string {
  return update(
    table,
    `stack = ${literal(stack)}, policy = ${json(policy)}, policy_holder = ${literal(holder)}`,
  );
}

export function setPolicyPending(table: QualifiedName, pending: boolean): string {
  return update(table, `policy_is_pending = ${pending}, policy_is_inherited = false`);
}

export function setAwaitedRollups(table: QualifiedName, rollups: readonly AwaitedRollup[]): string {
  return update(table, `awaited_rollups = ${rollups.length > 0 ? json(rollups) : "NULL"}`);
}

export function suspendPolicy(table: QualifiedName): string {
  return update(table, "policy = NULL");
}

export function releasePolicy(table: QualifiedName): string {
  return update(table, `${NO_POLICY}, ${stackWhileHeldBy("spec_holder")}`);
}

export function startUndoWindow(table: QualifiedName): string {
  return `SELECT pgpartition.restart_undo_window(${idOf(table)})`;
}

export function notePace(table: QualifiedName): string {
  return `SELECT pgpartition.note_pace(${idOf(table)})`;
}

export function setUndeclared(table: QualifiedName, names: readonly string[]): string {
  return update(table, `undeclared = ARRAY[${names.map(literal).join(", ")}]::text[]`);
}

export function setRelayout(table: QualifiedName, owed: boolean): string {
  return update(table, `relayout = ${owed}`);
}

function deleteRecord(table: QualifiedName): string {
  return `DELETE FROM pgpartition.managed_table WHERE ${recordNamed(table)}`;
}

export function moveRecord(from: QualifiedName, to: QualifiedName): string[] {
  return [
    deleteRecord(to),
    update(from, `schema_name = ${literal(to.schema)}, table_name = ${literal(to.name)}`),
  ];
}

/** For a table that is gone, or about to be made anew. */
export function forgetRelation(table: QualifiedName): string[] {
  return [
    `DELETE FROM pgpartition.level WHERE table_id = ${idOf(table)}`,
    update(table, "relation = NULL, undeclared = '{}', relayout = false"),
  ];
}

export function forgetTable(table: QualifiedName): string[] {
  return [
    ...["expired_partition", "restored_range", "rollup", "source_leaf", "lost_keys"].map(
      (rows) => `DELETE FROM pgpartition.${rows} WHERE table_id = ${idOf(table)}`,
    ),
    ...forgetRelation(table),
    update(table, `${NO_SPEC}, ${NO_POLICY}, stack = NULL`),
  ];
}

export function recordLevel(
  table: QualifiedName,
  level: QualifiedName,
  change: LevelChange,
): string {
  const entries = (
    [
      [change.set, "coalesce"],
      [change.lower, "least"],
      [change.raise, "greatest"],
    ] as const
  ).flatMap(([values = {}, merge]) =>
    Object.entries<bigint | object | string | null | undefined>(values)
      .filter(([, value]) => value !== undefined)
      .map(([column, value]) => ({
        column,
        sql: value === null ? "NULL" : typeof value === "object" ? json(value) : literal(value),
        merged: `${merge}(excluded.${column}${merge === "coalesce" ? "" : `, level.${column}`})`,
      })),
  );
  const columns = entries.map(({ column }) => column);
  const values = entries.map(({ sql }) => sql);
  const assignments = entries.map(({ column, merged }) => `${column} = ${merged}`);
  return `
    INSERT INTO pgpartition.level (table_id, relation, ${columns.join(", ")})
    VALUES (${idOf(table)}, ${regclass(level)}, ${values.join(", ")})
    ON CONFLICT (table_id, relation) DO UPDATE
    SET ${assignments.join(", ")}`;
}

export function markRestoring(
  table: QualifiedName,
  partition: QualifiedName,
  restoring: boolean,
): string {
  return `
    UPDATE pgpartition.expired_partition
    SET restoring = ${restoring}
    WHERE ${expiredRow(table, partition)}`;
}

export function noteKeysAbove(table: QualifiedName, partition: QualifiedName): string {
  return `
    UPDATE pgpartition.expired_partition
    SET keys_above = pg_get_partition_constraintdef(parent)
    WHERE ${expiredRow(table, partition)}`;
}

export function forgetExpiry(table: QualifiedName, partition: QualifiedName): string {
  return `DELETE FROM pgpartition.expired_partition WHERE ${expiredRow(table, partition)}`;
}

/** A killed client's concurrent detach runs on in the server, so this looks again. */
export function forgetExpiryIfAttached(table: QualifiedName, partition: QualifiedName): string {
  return `
    ${forgetExpiry(table, partition)}
      AND EXISTS (
        SELECT FROM pg_catalog.pg_inherits WHERE inhrelid = relation AND NOT inhdetachpending)`;
}

/** Returns a row while late rows for `partition` may be left in the default partition. */
export function sweepGoesOn(table: QualifiedName, partition: QualifiedName): string {
  // On one line, since plans print it.
  const unfinished = `${expiredRow(table, partition)} AND swept_to IS NOT NULL`;
  return `SELECT true AS again FROM pgpartition.expired_partition WHERE ${unfinished}`;
}

export function keepRestored(
  table: QualifiedName,
  parent: QualifiedName,
  { from, to }: KeyRange,
  until: Date,
): string {
  return `
    INSERT INTO pgpartition.restored_range
    VALUES (${idOf(table)}, ${regclass(parent)}, ${from}, ${to}, ${literal(until.toISOString())})
    ON CONFLICT (table_id, parent, low) DO UPDATE
    SET high = excluded.high, kept_until = excluded.kept_until`;
}

export function forgetRestored(
  table: QualifiedName,
  parent: QualifiedName,
  { from }: KeyRange,
): string {
  return `
    DELETE FROM pgpartition.restored_range
    WHERE (table_id, parent, low) = (${idOf(table)}, ${regclass(parent)}, ${from})`;
}

/** They stay, as the user's. */
export function forgetKeptTables(table: QualifiedName): string {
  return `DELETE FROM pgpartition.kept_table WHERE table_id = ${idOf(table)}`;
}

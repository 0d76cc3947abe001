import type { KeyType } from "../keys/key-type";
import type { Policy } from "../spec/policy-spec";
import type { TableSpec } from "../spec/table-spec";
import { literal, type QualifiedName, regclass } from "../sql/quote";

// The statements with which a step records itself in the catalog, in its own transaction.

const named = ({ schema, name }: QualifiedName): string =>
  `(schema_name, table_name) = (${literal(schema)}, ${literal(name)})`;

const idOf = (table: QualifiedName): string =>
  `(SELECT id FROM pgpartition.managed_table WHERE ${named(table)})`;

const update = (table: QualifiedName, assignments: string): string =>
  `UPDATE pgpartition.managed_table SET ${assignments} WHERE ${named(table)}`;

const expiredRow = (table: QualifiedName, { schema, name }: QualifiedName): string =>
  `(table_id, schema_name, partition_name) = (${idOf(table)}, ${literal(schema)}, ${literal(name)})`;

const json = (value: unknown): string => literal(JSON.stringify(value));

const NO_SPEC = "spec = NULL, spec_holder = NULL";
const NO_POLICY = "policy = NULL, policy_holder = NULL";
const stackWhileHeldBy = (holder: string): string =>
  `stack = CASE WHEN ${holder} IS NOT NULL THEN stack END`;

export interface Holding {
  readonly stack: string;
  readonly holder?: string;
}

export function saveSpec(spec: TableSpec, { stack, holder }: Holding): string[] {
  return [
    `UPDATE pgpartition.managed_table SET ${NO_SPEC}, ${stackWhileHeldBy("policy_holder")}
      WHERE spec_holder = ${literal(holder)}`,
    update(
      spec.table,
      `stack = ${literal(stack)}, spec = ${json(spec)}, spec_holder = ${literal(holder)}`,
    ),
  ];
}

export function releaseSpec(table: QualifiedName): string {
  return update(table, `${NO_SPEC}, ${stackWhileHeldBy("policy_holder")}`);
}

export function savePolicy(
  table: QualifiedName,
  policy: Policy,
  { stack, holder }: Holding,
): string {
  return update(
    table,
    `stack = ${literal(stack)}, policy = ${json(policy)}, policy_holder = ${literal(holder)}`,
  );
}

export function suspendPolicy(table: QualifiedName): string {
  return update(table, "policy = NULL");
}

export function releasePolicy(table: QualifiedName): string {
  return update(table, `${NO_POLICY}, ${stackWhileHeldBy("spec_holder")}`);
}

/** The other stack's policy goes, so that it cannot expire rows here. Its layout stays. */
export function evictOtherStack(table: QualifiedName): string {
  return update(table, `${NO_POLICY}, spec_holder = NULL`);
}

export function startUndoWindow(table: QualifiedName, cutoff: bigint | undefined): string {
  return update(table, `tightened_at = now(), tightened_cutoff = ${literal(cutoff)}`);
}

export function deleteRecord(table: QualifiedName): string {
  return `DELETE FROM pgpartition.managed_table WHERE ${named(table)}`;
}

export function moveRecord(from: QualifiedName, to: QualifiedName): string[] {
  return [
    deleteRecord(to),
    update(from, `schema_name = ${literal(to.schema)}, table_name = ${literal(to.name)}`),
  ];
}

/** For a table that is gone, or about to be made anew. */
export function forgetRelation(table: QualifiedName): string {
  return update(table, "relation = NULL, covered_until = NULL, expired_until = NULL");
}

export function forgetTable(table: QualifiedName): string[] {
  return [
    `DELETE FROM pgpartition.expired_partition WHERE table_id = ${idOf(table)}`,
    forgetRelation(table),
    update(table, `${NO_SPEC}, ${NO_POLICY}, stack = NULL`),
  ];
}

export function setCoveredUntil(table: QualifiedName, key: bigint): string {
  return update(table, `covered_until = ${key}`);
}

export function raiseCoveredUntil(table: QualifiedName, key: bigint): string {
  return update(table, `covered_until = greatest(covered_until, ${key})`);
}

export function raiseExpiredUntil(table: QualifiedName, key: bigint): string {
  return update(table, `expired_until = greatest(expired_until, ${key})`);
}

export interface Expiry {
  readonly partition: QualifiedName;
  readonly keyType: KeyType;
  readonly bound: string;
  readonly action: Policy["action"];
  readonly undoable: boolean;
}

export function recordExpiry(table: QualifiedName, expiry: Expiry): string[] {
  const { partition, keyType, bound, action, undoable } = expiry;
  const values = [partition.schema, partition.name, keyType, bound, action, undoable];
  return [
    forgetExpiry(table, partition),
    `INSERT INTO pgpartition.expired_partition
       (table_id, relation, schema_name, partition_name, key_type, bound, action, undoable)
     VALUES (${idOf(table)}, ${regclass(partition)}, ${values.map(literal).join(", ")})`,
  ];
}

export function markRestoring(
  table: QualifiedName,
  partition: QualifiedName,
  restoring: boolean,
): string {
  return `UPDATE pgpartition.expired_partition SET restoring = ${restoring} WHERE ${expiredRow(table, partition)}`;
}

export function forgetExpiry(table: QualifiedName, partition: QualifiedName): string {
  return `DELETE FROM pgpartition.expired_partition WHERE ${expiredRow(table, partition)}`;
}

/** A killed client's concurrent detach runs on in the server, so this looks again. */
export function forgetExpiryIfAttached(table: QualifiedName, partition: QualifiedName): string {
  return `${forgetExpiry(table, partition)}
    AND EXISTS (SELECT FROM pg_catalog.pg_inherits WHERE inhrelid = relation AND NOT inhdetachpending)`;
}

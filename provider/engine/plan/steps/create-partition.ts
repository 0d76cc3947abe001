import { raiseCoveredUntil } from "../../catalog/bookkeeping";
import type { Partition } from "../../inspect/snapshot";
import type { KeyRange } from "../../keys/key-range";
import { identifier, literal, qualified, type QualifiedName } from "../../sql/quote";
import type { Step } from "../plan";
import type { RangeTable } from "../range-table";
import { attach } from "./attach";
import { attachLocks, detachLocks, implicitLocks } from "./locks";

export function createPartition(
  table: RangeTable,
  name: string,
  range: KeyRange,
  receivingWrites: boolean,
): Step {
  const partition = { schema: table.table.schema, name };
  return {
    kind: "create-partition",
    summary: `create partition ${qualified(partition)}`,
    subject: qualified(partition),
    preparation: createStandalone(table, partition),
    ...attach(table, partition, range, receivingWrites),
    bookkeeping: [raiseCoveredUntil(table.table, range.to)],
  };
}

export function createDefault(table: RangeTable, { name }: Partition): Step {
  return {
    kind: "create-default",
    summary: `create default partition ${qualified(name)}`,
    gist: "create the default partition",
    subject: qualified(name),
    preparation: createStandalone(table, name),
    locks: attachLocks(table, "SHARE UPDATE EXCLUSIVE"),
    statements: [
      `ALTER TABLE ${qualified(table.table)} ATTACH PARTITION ${qualified(name)} DEFAULT`,
    ],
    bookkeeping: [],
  };
}

export function dropDefault(table: RangeTable, partition: Partition): Step {
  const name = qualified(partition.name);
  return {
    kind: "drop-default",
    summary: `drop the empty default partition ${name}`,
    subject: name,
    locks: [
      ...detachLocks(table, partition),
      ...implicitLocks(table.relation.references, "ACCESS EXCLUSIVE"),
    ],
    statements: [
      `SELECT pgpartition.assert_empty(${literal(name)})`,
      `ALTER TABLE ${qualified(table.table)} DETACH PARTITION ${name}`,
      `DROP TABLE ${name}`,
    ],
    readsRows: true,
    bookkeeping: [],
  };
}

// CREATE TABLE ... PARTITION OF would shut every query out of the parent; attaching does not.
function createStandalone({ table, relation, server }: RangeTable, name: QualifiedName): string[] {
  const copied = "INCLUDING ALL EXCLUDING IDENTITY EXCLUDING STATISTICS";
  const tablespace = relation.tablespace ? ` TABLESPACE ${identifier(relation.tablespace)}` : "";
  return [
    `CREATE TABLE ${qualified(name)} (LIKE ${qualified(table)} ${copied})${tablespace}`,
    ...(relation.owner === server.role
      ? []
      : [`ALTER TABLE ${qualified(name)} OWNER TO ${identifier(relation.owner)}`]),
  ];
}

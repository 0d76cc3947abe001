import { type KeyRange, MAXVALUE, MINVALUE, overlap } from "../../keys/key-range";
import { formatBound, formatKey, type PartitionKey } from "../../keys/key-type";
import { identifier, literal, qualified, type QualifiedName } from "../../sql/quote";
import type { Step } from "../plan";
import type { RangeTable } from "../range-table";
import { attachLocks } from "./locks";

/** The condition that a partition's rows meet, in the form that spares ATTACH a scan. */
export function rangePredicate({ column, type }: PartitionKey, { from, to }: KeyRange): string {
  const key = identifier(column);
  const value = (bound: bigint): string => literal(formatKey(type, bound));
  return [
    `${key} IS NOT NULL`,
    ...(from === MINVALUE ? [] : [`${key} >= ${value(from)}`]),
    ...(to === MAXVALUE ? [] : [`${key} < ${value(to)}`]),
  ].join(" AND ");
}

/**
 * `receivingWrites` says that inserts may be landing in the range. An insert that was routed to the
 * default partition just before the attach would then fail, unless the parent is locked.
 */
export function attach(
  table: RangeTable,
  partition: QualifiedName,
  range: KeyRange,
  receivingWrites: boolean,
): Pick<Step, "locks" | "statements" | "readsRows" | "range"> {
  const waiting = table.relation.rows?.inDefault;
  const bound = formatBound(table.key.type, range);
  const [parent, child] = [qualified(table.table), qualified(partition)];
  const common = { range: { from: range.from, to: range.to, type: table.key.type } };
  if (table.defaultPartition && (receivingWrites || (waiting && overlap(waiting, range)))) {
    const args = [parent, child, bound, rangePredicate(table.key, range)].map(literal);
    return {
      ...common,
      locks: attachLocks(table, "ACCESS EXCLUSIVE"),
      statements: [`SELECT pgpartition.attach_with_rows(${args.join(", ")})`],
      readsRows: true,
    };
  }
  return {
    ...common,
    locks: attachLocks(table, "SHARE UPDATE EXCLUSIVE"),
    statements: [`ALTER TABLE ${parent} ATTACH PARTITION ${child} ${bound}`],
    readsRows: waiting !== undefined,
  };
}

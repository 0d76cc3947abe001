import { PgPartitionError } from "../error";
import { rangeKeyOf } from "../inspect/read-row-facts";
import type { ExpiredPartition, Partition, Relation, Snapshot } from "../inspect/snapshot";
import { ascending, type KeyRange } from "../keys/key-range";
import { parseBound, type PartitionKey } from "../keys/key-type";
import { identifier, qualified } from "../sql/quote";

export type RangePartition = Partition & KeyRange;
export type ExpiredRange = ExpiredPartition & KeyRange;

/** The snapshot of a table partitioned by range on one time or integer column, bounds parsed. */
export interface RangeTable extends Snapshot {
  readonly relation: Relation;
  readonly key: PartitionKey;
  /** Ascending, including any whose detach is pending. */
  readonly ranges: readonly RangePartition[];
  readonly defaultPartition?: Partition;
  readonly expired: readonly ExpiredRange[];
}

export function asRangeTable(snapshot: Snapshot, relation: Relation): RangeTable {
  const key = rangeKeyOf(relation);
  if (!key) throw unsuitable(snapshot, relation);
  const withRange = <Item extends { bound: string }>(item: Item): Item & KeyRange => ({
    ...item,
    ...parseBound(key.type, item.bound),
  });
  const expired = snapshot.record?.expired.filter(({ keyType }) => keyType === key.type) ?? [];
  return {
    ...snapshot,
    relation,
    key,
    ranges: ascending(
      relation.partitions.filter(({ bound }) => bound !== "DEFAULT").map(withRange),
    ),
    defaultPartition: relation.partitions.find(({ bound }) => bound === "DEFAULT"),
    expired: ascending(expired.map(withRange)),
  };
}

function unsuitable(
  { table }: Snapshot,
  { kind, strategy = "range", key }: Relation,
): PgPartitionError {
  const name = qualified(table);
  const columns = key.map(({ column, type }) => (column ? `${identifier(column)} ${type}` : type));
  const messages = {
    other: `${name} exists and is not a table. Choose another name.`,
    table: `${name} exists and is not partitioned. Create a partitioned table under another name and move the rows there.`,
    partitioned: `${name} is partitioned by ${strategy} (${columns.join(", ")}). Only range partitioning on one date, timestamp, timestamptz or integer column can be managed.`,
  };
  return new PgPartitionError("invalid", messages[kind]);
}

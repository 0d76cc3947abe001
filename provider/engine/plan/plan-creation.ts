import { PgPartitionError } from "../error";
import type { Partition } from "../inspect/snapshot";
import { ascending, type KeyRange, overlap } from "../keys/key-range";
import { formatKey } from "../keys/key-type";
import { claimPartitionName, partitionName } from "../keys/partition-name";
import { MAX_NEW_PARTITIONS } from "../spec/limits";
import type { Policy } from "../spec/policy-spec";
import type { TableSpec } from "../spec/table-spec";
import { qualified } from "../sql/quote";
import { cutoffOf } from "./cutoff";
import { dueRanges } from "./due-ranges";
import { lookAhead } from "./look-ahead";
import { combine, type Work } from "./plan";
import type { RangeTable } from "./range-table";
import { createDefault, createPartition, dropDefault } from "./steps/create-partition";

/** The partitions that the layout calls for and retention would not expire at once. */
export function planRanges(table: RangeTable, spec: TableSpec, policy: Policy | undefined): Work {
  const view = lookAhead(table, spec.layout);
  const { ahead, behind } = dueRanges(table, view, cutoffOf(table, policy));
  const taken = new Set(table.takenNames);
  const warnings: string[] = [];
  const tooMany = ahead.length + behind.length > MAX_NEW_PARTITIONS;

  // What writes are about to need comes first, and is made even when history passes the limit.
  const due = [...ahead.slice(0, MAX_NEW_PARTITIONS), ...(tooMany ? [] : behind)];
  const steps = (table.ranges.length > 0 ? due : ascending(due)).map((range) => {
    const suffix = `p${view.grid.label(range.from)}`;
    const name = claimPartitionName(table.table.name, suffix, taken);
    const usual = partitionName(table.table.name, suffix);
    if (name !== usual && isStranger(table, usual)) {
      warnings.push(
        `${usual} exists and is not a partition of ${qualified(table.table)}, so the new partition is named ${name}. If it was detached by hand, its rows are not in the table.`,
      );
    }
    return {
      ...createPartition(table, name, range, overlap(range, view.grid.cellAt(view.present))),
      routine: range.from >= view.overdueBelow && range.from >= (table.record?.coveredUntil ?? 0n),
    };
  });
  return { steps, warnings, obstacles: tooMany ? [overLimit(table, behind[0] ?? ahead[0])] : [] };
}

/** Comes after the ranges: while there is no default partition, attaching blocks nothing. */
export function planDefault(table: RangeTable, spec: TableSpec): Work {
  const existing = table.defaultPartition;
  if (!existing) {
    return combine({
      steps: spec.defaultPartition ? [createDefault(table, newDefault(table))] : [],
    });
  }
  const waiting = table.relation.rows?.inDefault;
  if (!waiting)
    return combine({ steps: spec.defaultPartition ? [] : [dropDefault(table, existing)] });
  const [from, to] = [waiting.from, waiting.to - 1n].map((key) => formatKey(table.key.type, key));
  const stays = spec.defaultPartition ? "" : " It stays until it is empty.";
  return combine({
    warnings: [
      `${qualified(existing.name)} holds rows, with keys from ${from} to ${to}. They move when their partition is made; start and premake set which are.${stays}`,
    ],
  });
}

/** The table as `planDefault` leaves it, for the steps that follow in the same plan. */
export function withPlannedDefault(table: RangeTable, spec: TableSpec | undefined): RangeTable {
  if (!spec) return table;
  if (spec.defaultPartition) {
    return { ...table, defaultPartition: table.defaultPartition ?? newDefault(table) };
  }
  return table.relation.rows?.inDefault ? table : { ...table, defaultPartition: undefined };
}

function newDefault({ table, takenNames }: RangeTable): Partition {
  return {
    name: { ...table, name: claimPartitionName(table.name, "default", new Set(takenNames)) },
    bound: "DEFAULT",
    foreign: false,
    readable: true,
    detachPending: false,
    partitions: [],
  };
}

function isStranger({ takenNames, ranges, expired }: RangeTable, name: string): boolean {
  return takenNames.has(name) && ![...ranges, ...expired].some((each) => each.name.name === name);
}

function overLimit({ table, key }: RangeTable, first: KeyRange | undefined): PgPartitionError {
  return new PgPartitionError(
    "refused",
    `${qualified(table)} would need more than 10,000 new partitions, from ${formatKey(key.type, first?.from ?? 0n)} on, which is the limit for one plan. Set a later partitionBy.start, a smaller premake or a wider interval.`,
  );
}

import { formatKey } from "../model/keys/key-type";
import type { Snapshot } from "../model/snapshot/snapshot";
import { qualified } from "../model/sql/quote";
import { timeoutsFrom } from "../plan/assemble-plan";
import { existingTable } from "../plan/tree/existing-table";
import { isRangeLevel } from "../plan/tree/level";
import { coverageOf } from "./coverage";

// State is rewritten at every step of a deployment, so it must not grow with the table.
const PARTITIONS_IN_STATE = 30;

const BOUND_CHARACTERS = 120;

export function tableOutputs(snapshot: Snapshot): Record<string, unknown> {
  const qualifiedName = qualified(snapshot.table);
  if (!snapshot.relation?.partitioning) return { qualifiedName, partitions: [], partitionCount: 0 };
  const top = existingTable(snapshot, snapshot.record?.spec?.layout, timeoutsFrom());
  const partitions = isRangeLevel(top)
    ? top.ranges.map(({ name, bound, from, to }) => ({
        name: name.name,
        bounds: bound,
        from: formatKey(top.key.type, from),
        to: formatKey(top.key.type, to),
      }))
    : top.branch.partitions
        .filter(({ bound }) => bound !== "DEFAULT")
        .map(({ name, bound }) => ({
          name: name.name,
          bounds:
            bound.length > BOUND_CHARACTERS
              ? `${Array.from(bound).slice(0, BOUND_CHARACTERS).join("")}...`
              : bound,
        }))
        .sort((one, other) => one.name.localeCompare(other.name, "en", { numeric: true }));
  return {
    qualifiedName,
    partitions: partitions.slice(-PARTITIONS_IN_STATE),
    partitionCount: partitions.length,
    coveredUntil: coverageOf(top).coveredUntil,
  };
}

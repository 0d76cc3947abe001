import { distinctKeys } from "../../inspect/questions/row-questions";
import { listBound } from "../../model/keys/bound";
import type { DeclaredPartition, Layout } from "../../model/spec/layout-spec";
import { defaultBytes } from "../rules/waiting-rows";
import { predicateOf } from "../steps/prove-bound";
import type { Level } from "../tree/level";

// A list that grows by itself. The twin of routines/keeper/plan-auto-list.sql.

/** A partition for each new value in the default partition, the commonest first, while there is room. */
export function partitionsForNewValues(level: Level, layout: Layout): DeclaredPartition[] {
  const { defaultPartition, branch, partitioning, ask } = level;
  if (layout.type !== "list" || !layout.auto || !defaultPartition || defaultBytes(level) === 0)
    return [];
  const room =
    layout.auto.max - Math.max(0, branch.partitions.length - 1 - layout.partitions.length);
  const undeclared = layout.partitions
    .map(({ bound }) => `NOT (${predicateOf(level, bound)})`)
    .join(" AND ");
  const values =
    room > 0
      ? ask(
          distinctKeys(
            defaultPartition.name,
            partitioning.key[0] ?? {},
            undeclared || "true",
            room,
          ),
        )
      : [];
  return (values ?? []).map((text) => ({
    name: text.replace(/[^A-Za-z0-9]+/g, "_").toLowerCase() || "_",
    bound: listBound([{ text }]),
  }));
}

import { hasRows } from "../../inspect/questions/row-questions";
import { qualified } from "../../model/sql/quote";
import { combine, type Work } from "../../model/step/plan";
import type { TransactionStep } from "../../model/step/step";
import { defaultBytes } from "../rules/waiting-rows";
import { attachLocks } from "../steps/locks";
import { removeEmptyPartition } from "../steps/remove-partition";
import { isRangeLevel, type Level, withPartitions } from "../tree/level";
import { plannedPartition } from "../tree/partitions";
import type { PartitionFactory } from "./build-partition";
import { createStep } from "./plan-ranges";

/** A level's work, and the level as that leaves it. */
export interface LevelPlan<Kind extends Level = Level> {
  readonly work: Partial<Work<TransactionStep>>;
  readonly level: Kind;
}

export function addDefault<Kind extends Level>(
  factory: PartitionFactory,
  level: Kind,
): LevelPlan<Kind> {
  if (level.defaultPartition || level.partitioning.strategy === "hash") return { work: {}, level };
  const partition = plannedPartition(factory.namer.claim(level, { suffix: "default" }), "DEFAULT");
  const name = qualified(partition.name);
  const made = createStep(factory, level, partition);
  const create: TransactionStep = {
    ...made,
    kind: "create-default",
    summary: `create default partition ${name}`,
    headline: "create the default partition",
    locks: [...attachLocks(level), ...made.locks],
    statements: [
      ...made.statements,
      `ALTER TABLE ${qualified(level.parent)} ATTACH PARTITION ${name} DEFAULT`,
    ],
  };
  return {
    work: { steps: [create] },
    level: withPartitions(level, [...level.branch.partitions, partition]),
  };
}

/** Comes after the other partitions: while there is no default, attaching blocks nothing. */
export function planDefault(factory: PartitionFactory, level: Level, drained: boolean): LevelPlan {
  const { defaultPartition: existing, branch } = level;
  const wanted = factory.spec.defaultPartition;
  if (!existing) return wanted ? addDefault(factory, level) : { work: {}, level };
  // Below a list level it has partitions of its own, and rows are meant to stay there.
  if (wanted && existing.partitioning) return { work: {}, level };

  const filled =
    defaultBytes(level) > 0 && (existing.readable ? level.ask(hasRows(existing.name)) : undefined);
  if (filled === false && !wanted) {
    return {
      work: { steps: [{ ...removeEmptyPartition(level, existing), tentative: true }] },
      level: withPartitions(
        level,
        branch.partitions.filter((each) => each !== existing),
      ),
    };
  }
  if (filled === false || drained) return { work: {}, level };
  const name = qualified(existing.name);
  const stays = wanted ? "" : " The default partition stays until it is empty.";
  const warning =
    filled === undefined
      ? `Role "${level.server.role}" may not read ${name}, so any rows there stay. Under forced row security, maintenance needs a role with BYPASSRLS.`
      : isRangeLevel(level)
        ? `${name} holds rows. Maintenance moves them out, except where the key is NULL, is no usable time, or lies in a range that is detached for good. Correct, move or delete those yourself.`
        : `${name} holds rows whose key no partition declares. Declare one${level.layout?.type === "list" && level.layout.auto ? ", or raise auto.max" : ""}, and they move there.`;
  return { work: combine({ warnings: [warning + stays] }), level };
}

import { forgetLevels } from "../../catalog/bookkeeping";
import type { Partition } from "../../inspect/snapshot";
import { qualified, type QualifiedName } from "../../sql/quote";
import type { Level } from "../level";
import type { Step } from "../plan";
import { detachLocks } from "./locks";
import { call, step } from "./step";

export function detachSql({ parent }: Level, name: QualifiedName): string {
  return `ALTER TABLE ${qualified(parent)} DETACH PARTITION ${qualified(name)}`;
}

export function assertDetachable({ relation }: Level, name: QualifiedName): string[] {
  return relation.referencedBy.length > 0 ? [call("assert_detachable", name)] : [];
}

/** Drops an attached partition at once. PostgreSQL refuses that without a detach if a key refers to it. */
export function removePartition(level: Level, partition: Partition, onlyIfEmpty: boolean): Step {
  const { name } = partition;
  return step(
    "remove-partition",
    `drop ${onlyIfEmpty ? "the empty " : ""}partition ${qualified(name)}`,
    {
      subject: qualified(name),
      preparation: onlyIfEmpty ? [] : assertDetachable(level, name),
      locks: detachLocks(level, [partition], true),
      statements: [
        ...(onlyIfEmpty ? [call("assert_empty", name)] : []),
        detachSql(level, name),
        `DROP TABLE ${qualified(name)}`,
      ],
      bookkeeping: partition.partitioning ? [forgetLevels(name)] : [],
      readsRows: onlyIfEmpty || level.relation.referencedBy.length > 0,
      hazard: onlyIfEmpty ? undefined : { kind: "deletes-rows", table: name },
    },
  );
}

import type { Partition } from "../../model/snapshot/relation";
import type { LeafIndex } from "../../model/spec/template-spec";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import { sqlOf, type Step, transaction } from "../../model/step/step";
import { leafIndexName, leafIndexSql } from "../rules/inheritance";
import { lockOn } from "../steps/locks";

/** Builds an index on one partition while writes go on, in place of one that an earlier build left. */
export function buildLeafIndex(leaf: Partition, index: LeafIndex): Step {
  const name = leafIndexName(leaf.name, index);
  const drop = dropLeafIndex(leaf, name);
  return {
    run: "concurrent",
    kind: "build-index",
    summary: `build the index ${qualified(name)}`,
    bookkeeping: [],
    locks: [lockOn(leaf, "SHARE UPDATE EXCLUSIVE")],
    statements: [...sqlOf(drop), leafIndexSql(leaf.name, index, "CONCURRENTLY ")],
    // An invalid index still slows writes, and a unique one still rejects them.
    undo: [drop],
  };
}

/** An index with partitions below it cannot be dropped concurrently. */
export function dropLeafIndex(partition: Partition, name: QualifiedName): Step {
  const summary = `drop the index ${qualified(name)}`;
  const headline = "drop indexes that are no longer wanted on partitions";
  return partition.partitioning
    ? transaction("build-index", summary, {
        headline,
        locks: [lockOn(partition, "ACCESS EXCLUSIVE")],
        statements: [`DROP INDEX IF EXISTS ${qualified(name)}`],
      })
    : {
        run: "concurrent",
        kind: "build-index",
        summary,
        headline,
        bookkeeping: [],
        locks: [lockOn(partition, "SHARE UPDATE EXCLUSIVE")],
        statements: [`DROP INDEX CONCURRENTLY IF EXISTS ${qualified(name)}`],
      };
}

import { PgPartitionError } from "../../model/error";
import type { Partition } from "../../model/snapshot/relation";
import type { LeafIndex } from "../../model/spec/template-spec";
import { identifier, qualified, type QualifiedName } from "../../model/sql/quote";
import { type Step, step } from "../../model/step/step";
import { leafIndexName } from "../rules/inheritance";
import { lockOn } from "../steps/locks";
import type { Tree } from "../tree/level";

export function assertDirect({ server }: Pick<Tree, "server">, work: string): void {
  if (server.direct) return;
  throw new PgPartitionError(
    "refused",
    `${work} needs a direct connection, and this one goes through a pooler such as PgBouncer. Connect to the server's own port.`,
  );
}

/** Builds an index on one partition while writes go on, in place of one that an earlier build left. */
export function buildLeafIndex(
  tree: Pick<Tree, "server">,
  leaf: Partition,
  index: LeafIndex,
): Step {
  assertDirect(tree, "Building an index without blocking writes");
  const name = leafIndexName(leaf.name, index);
  const drop = dropLeafIndex(leaf, name);
  return {
    ...drop,
    summary: `build the index ${qualified(name)}`,
    headline: undefined,
    statements: [
      ...drop.statements,
      `CREATE ${index.unique ? "UNIQUE " : ""}INDEX CONCURRENTLY ${identifier(name.name)} ON ${qualified(leaf.name)} ${index.definition}`,
    ],
    // An invalid index still slows writes, and a unique one still rejects them.
    undo: [drop],
  };
}

/** An index with partitions below it cannot be dropped concurrently. */
export function dropLeafIndex(partition: Partition, name: QualifiedName): Step {
  const concurrent = !partition.partitioning;
  return step("build-index", `drop the index ${qualified(name)}`, {
    headline: "drop indexes that are no longer wanted on partitions",
    standalone: concurrent ? "concurrent" : undefined,
    locks: [lockOn(partition, concurrent ? "SHARE UPDATE EXCLUSIVE" : "ACCESS EXCLUSIVE")],
    statements: [`DROP INDEX ${concurrent ? "CONCURRENTLY " : ""}IF EXISTS ${qualified(name)}`],
  });
}

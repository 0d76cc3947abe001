import type { Partition } from "../../model/snapshot/relation";
import type { Snapshot } from "../../model/snapshot/snapshot";
import { BLANK_RECORD, type LevelRecord } from "../../model/snapshot/table-record";
import { isRolling } from "../../model/spec/layout-spec";
import type { Policy } from "../../model/spec/policy-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import { isStoredAs } from "../../model/stored-json";
import { structureConflict } from "../layout/check-layout";
import { matchPartitions } from "../layout/match-partitions";
import { declaredFor } from "../layout/replacement";
import { planReshape } from "../rewrite/reshape/plan-reshape";
import { expiryInputs } from "../rules/redeclaration";
import { existingTable } from "../tree/existing-table";
import { allLevels } from "../tree/level";

// A deployment changes a table before its policy, so a preview of the policy has to look past the
// table as it is.

/** Whether deploying `coming` gives the table other partitions or sizes, or its keys another meaning. */
export function changesExpiry(snapshot: Snapshot, coming: TableSpec, policy: Policy): boolean {
  const stored = expiryInputs(snapshot.record?.spec, policy);
  return (
    isConverted(snapshot, coming) ||
    isReshaped(snapshot, coming) ||
    !isStoredAs(expiryInputs(coming, policy), stored)
  );
}

/** Whether deploying `coming` cuts the table's history anew. */
export function isReshaped(snapshot: Snapshot, coming: TableSpec): boolean {
  const stored = { spec: snapshot.record?.spec };
  if (!coming.reshapeHistory || !snapshot.relation?.partitioning) return false;
  if (isStoredAs(declaredFor("reshape", stored) ?? null, coming.layout)) return false;
  return (
    planReshape(existingTable(snapshot, coming.layout, coming), coming, undefined).steps.length > 0
  );
}

/** Whether deploying `coming` swaps the table for one that is partitioned otherwise. */
export function isConverted(snapshot: Snapshot, coming: TableSpec): boolean {
  const { relation } = snapshot;
  if (!relation || coming.convert?.cutover !== "auto") return false;
  if (!relation.partitioning) return relation.kind === "table";
  return structureConflict(existingTable(snapshot, coming.layout, coming)) !== undefined;
}

/** The snapshot as deploying `coming` in place leaves it, as far as retention can tell. */
export function afterTable(snapshot: Snapshot, coming: TableSpec): Snapshot {
  const { record = BLANK_RECORD, server } = snapshot;
  const top = existingTable(snapshot, coming.layout, coming);
  const labels = new Map<number, string>();
  const bounds = new Map<number, string | undefined>();
  for (const level of allLevels(top)) {
    if (!level.layout || isRolling(level.layout)) continue;
    const { matches, absorbed, removed } = matchPartitions(level, level.layout);
    for (const { oid } of [...absorbed, ...removed.map(({ partition }) => partition)])
      bounds.set(oid, undefined);
    for (const { existing, name, bound } of matches) {
      if (existing) bounds.set(existing.oid, bound);
      if (existing && level.layout.type === "list") labels.set(existing.oid, name);
    }
  }
  const redeclared = (partitions: readonly Partition[]): Partition[] =>
    partitions.flatMap((each) => {
      const bound = bounds.has(each.oid) ? bounds.get(each.oid) : each.bound;
      return bound === undefined ? [] : { ...each, bound, partitions: redeclared(each.partitions) };
    });
  const stateOf = (oid: number): LevelRecord | undefined =>
    record.levels.find(({ relation }) => relation === oid);
  return {
    ...snapshot,
    relation: { ...top.relation, partitions: redeclared(top.relation.partitions) },
    record: {
      ...record,
      spec: { ...(record.spec ?? coming), layout: coming.layout },
      tightenedAt: server.now,
      cutoffsOwed: true,
      sizeCutoff: undefined,
      levels: [
        ...[...labels].map(([relation, label]) => ({ ...stateOf(relation), relation, label })),
        ...record.levels,
      ],
    },
  };
}

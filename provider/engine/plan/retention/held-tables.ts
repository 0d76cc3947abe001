import { parseBound } from "../../model/keys/key-type";
import type { Policy } from "../../model/spec/policy-spec";
import { type Retention, retentionOf, retentionOfOrphan } from "../rules/expiry";
import { keyTypeNamed } from "../tree/keys";
import { allLevels, type ExpiredRange, isRangeLevel, type Level } from "../tree/level";

/** A detached table, and what a policy means for it. */
export interface HeldTable {
  readonly partition: ExpiredRange;
  readonly retention: Retention;
  /** What it was a partition of has left the table too. */
  readonly orphan: boolean;
}

export function heldTables(top: Level, policy: Policy | undefined): HeldTable[] {
  if (!top.record?.expired.length) return [];
  const levels = allLevels(top).filter(isRangeLevel);
  const orphans = top.record.expired.filter(
    ({ parent }) => !levels.some(({ branch }) => branch.oid === parent),
  );
  return [
    ...levels.flatMap((level) => {
      const retention = retentionOf(level, level.expired.length > 0 ? policy : undefined);
      return level.expired.map((partition) => ({ partition, retention, orphan: false }));
    }),
    ...orphans.map((each) => {
      const partition = { ...each, ...parseBound(keyTypeNamed(top, each.keyType), each.bound) };
      return { partition, retention: retentionOfOrphan(levels, partition, policy), orphan: true };
    }),
  ];
}

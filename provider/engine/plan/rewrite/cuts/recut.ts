import { isFiniteKey, type KeyRange } from "../../../model/keys/key-range";
import { formatBound, isIntegerKey } from "../../../model/keys/key-type";
import type { Policy } from "../../../model/spec/policy-spec";
import type { TableSpec } from "../../../model/spec/table-spec";
import { Namer } from "../../layout/namer";
import { tablesIn, type Target } from "../../layout/replacement-targets";
import { isExpired, retentionOf } from "../../rules/expiry";
import type { RangeLevel, RangePartition } from "../../tree/level";
import { descendants } from "../../tree/partitions";
import type { Cuts } from "./tier-cells";

/** The partitions that may be cut anew, in runs with no gap. `continues` says whether one belongs with those before it. */
export function runsOf(
  level: RangeLevel,
  policy: Policy | undefined,
  continues: (run: readonly RangePartition[], next: RangePartition) => boolean,
): RangePartition[][] {
  const retention = retentionOf(level, policy);
  const runs: RangePartition[][] = [];
  for (const partition of level.ranges) {
    const isLeaving =
      partition.detachPending ||
      isExpired(partition, retention) ||
      level.expired.some(({ oid }) => oid === partition.oid);
    if (isLeaving || [partition, ...descendants(partition)].some(({ foreign }) => foreign))
      continue;
    const run = runs.at(-1);
    if (run?.at(-1)?.to === partition.from && continues(run, partition)) run.push(partition);
    else runs.push([partition]);
  }
  return runs;
}

export function spanOfRun(run: readonly KeyRange[]): KeyRange {
  return { from: run[0]?.from ?? 0n, to: run.at(-1)?.to ?? 0n };
}

/**
 * The part of a run to merge next, if it has more than `room` tables: the narrowest, so that what
 * one stage has merged is not copied again by each of the next.
 */
export function nextToMerge(run: readonly RangePartition[], room: number): RangePartition[] {
  const size = Math.max(2, Math.floor((room * run.length) / tablesIn(run)));
  const width = (part: readonly KeyRange[]): bigint => spanOfRun(part).to - spanOfRun(part).from;
  return run
    .slice(0, Math.max(1, run.length - size + 1))
    .map((_, at) => run.slice(at, at + size))
    .reduce((narrowest, part) => (width(part) < width(narrowest) ? part : narrowest));
}

/** New partitions for `ranges`. They may take the names of the sources. */
export function targetsFor(
  level: RangeLevel,
  spec: TableSpec | undefined,
  cuts: Cuts,
  sources: readonly RangePartition[],
  ranges: readonly KeyRange[],
): Target[] {
  const namer = new Namer(spec);
  for (const { name } of sources) namer.free(name);
  return ranges.map((range) => {
    const grid = cuts.merged(range.from)?.grid ?? cuts.grid;
    const name =
      isFiniteKey(range.from) && grid
        ? namer.claim(level, grid.nameFields(range.from))
        : sources[0]?.name;
    return {
      ...range,
      name: name ?? level.parent,
      bound: formatBound(level.key.type, range, level.ranges),
      inheritsOwn: true,
      isWhole: isWide(level, cuts, range),
    };
  });
}

/** Whether a range reaches beyond the partition that should begin with it. */
export function isWide({ key }: RangeLevel, cuts: Cuts, { from, to }: KeyRange): boolean {
  return !isFiniteKey(from) && !isIntegerKey(key.type) ? true : to > cuts.after(from);
}

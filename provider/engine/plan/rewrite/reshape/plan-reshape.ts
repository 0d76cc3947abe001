import { hasRows, keySpan } from "../../../inspect/questions/row-questions";
import { boundPredicate } from "../../../model/keys/bound";
import type { Grid } from "../../../model/keys/grid";
import { USABLE_TIMES } from "../../../model/keys/key-clock";
import {
  ascending,
  gapsIn,
  highest,
  isFiniteKey,
  type KeyRange,
  lowest,
  overlap,
} from "../../../model/keys/key-range";
import { codecOf, formatBound, isIntegerKey } from "../../../model/keys/key-type";
import type { Partition } from "../../../model/snapshot/relation";
import type { Policy } from "../../../model/spec/policy-spec";
import type { TableSpec } from "../../../model/spec/table-spec";
import { combine, type Work } from "../../../model/step/plan";
import { count } from "../../../model/text";
import { beginIfPossible, rewriteOf } from "../../layout/replacement";
import { sizeOfTarget, tablesIn } from "../../layout/replacement-targets";
import { isBeingConverted, leavesWhole } from "../../rules/expiry";
import { lookAhead } from "../../rules/look-ahead";
import { tablesPerSwap } from "../../rules/pause";
import { cellWidth } from "../../rules/waiting-rows";
import { removeEmptyPartition } from "../../steps/remove-partition";
import {
  isRangeLevel,
  type Level,
  levelsBelow,
  type RangeLevel,
  type RangePartition,
  spanOf,
} from "../../tree/level";
import { fitsLayout } from "../../tree/partitions";
import { densestSpan } from "../cuts/densest-span";
import { isWide, nextToMerge, runsOf, spanOfRun, targetsFor } from "../cuts/recut";
import { type Cuts, cutsOf } from "../cuts/tier-cells";
import { describeSources } from "../mechanism/swap-partitions";

// `reshapeHistory`: existing partitions are split and merged until they follow the layout.

// A stretch of more cells than this with no rows gets no partitions.
const LONGEST_EMPTY_RUN = 60n;

interface Reshaping {
  readonly level: RangeLevel;
  readonly spec: TableSpec;
  readonly policy?: Policy;
  readonly cuts: Cuts;
  readonly grid: Grid;
}

export function planReshape(
  top: Level,
  spec: TableSpec | undefined,
  policy: Policy | undefined,
): Work {
  return spec?.reshapeHistory && !isBeingConverted(top)
    ? reshapeBelow(top, spec, policy)
    : combine();
}

/** A level's own partitions come before those below them. */
function reshapeBelow(level: Level, spec: TableSpec, policy: Policy | undefined): Work {
  const own = isRangeLevel(level) ? reshapeLevel(level, spec, policy) : combine();
  if (own.steps.length > 0) return own;
  const below = levelsBelow(level).filter((each) => !leavesWhole(each, policy));
  return combine(own, ...below.map((each) => reshapeBelow(each, spec, policy)));
}

function reshapeLevel(level: RangeLevel, spec: TableSpec, policy: Policy | undefined): Work {
  const cuts = cutsOf(level, policy);
  const { grid } = cuts;
  if (!grid) return combine();
  const isMisfit = (each: RangePartition): boolean =>
    isWide(level, cuts, each) || !fitsLayout(each, level.layouts[level.path.length + 1]);
  return combine(
    ...runsOf(level, policy, (_, { from }) => grid.cellAt(from).from !== from)
      .filter((run) => run.length > 1 || run.some(isMisfit))
      .filter((run) => !run.some((each) => rewriteOf(level, each)))
      .map((run) => reshapeRun({ level, spec, policy, cuts, grid }, run)),
  );
}

/** What is too much for one swap is done in stages. */
function reshapeRun(reshaping: Reshaping, run: readonly RangePartition[]): Partial<Work> {
  const { level, spec, cuts } = reshaping;
  const span = spanOfRun(run);
  const key =
    [span.from, span.to - 1n].find((each) => isFiniteKey(each) && isFiniteKey(each + 1n)) ??
    presentOf(level);
  const [sample] = targetsFor(level, spec, cuts, run, [reshaping.grid.cellAt(key)]);
  const tablesEach = sample ? sizeOfTarget(level, spec, sample) : 1;
  const room = tablesPerSwap(level.relation, level.timeouts);
  const most = (sources: readonly Partition[]): number =>
    Math.floor((room - tablesIn(sources)) / tablesEach);
  const long = run.find((each) => isWide(level, cuts, each) && isLongInThePast(level, each));
  if (long) return splitWide(reshaping, long, Math.max(4, most([long])));
  const cells = cellsOf(reshaping, span, run.length > 1 ? most(run) : Math.max(1, most(run)));
  if (cells) return replace(reshaping, run, cells);
  const wide = run.find((each) => isWide(level, cuts, each));
  if (!wide) {
    const part = nextToMerge(run, room - tablesEach);
    return replace(reshaping, part, [spanOfRun(part)]);
  }
  const own = cellsOf(reshaping, wide, Math.max(2, most([wide])));
  return own
    ? replace(reshaping, [wide], own)
    : splitWide(reshaping, wide, Math.max(4, most([wide])));
}

function isLongInThePast(level: RangeLevel, { from, to }: KeyRange): boolean {
  return lowest(to, presentOf(level)) - from > LONGEST_EMPTY_RUN * cellWidth(level);
}

/** The partitions that a span should have, unless they are more than `most`. */
function cellsOf({ level, cuts }: Reshaping, span: KeyRange, most: number): KeyRange[] | undefined {
  if (!isIntegerKey(level.key.type) && !isFiniteKey(span.from)) return undefined;
  const cells: KeyRange[] = [];
  for (let from = span.from; from < span.to; from = cells.at(-1)?.to ?? span.to) {
    if (cells.length >= most) return undefined;
    cells.push({ from, to: lowest(cuts.after(from), span.to) });
  }
  return cells;
}

/** The stretch with most rows is cut up, and what lies far from it is left to a later stage. An empty piece is dropped if a default partition can stand in. */
function splitWide(reshaping: Reshaping, partition: RangePartition, most: number): Partial<Work> {
  const { level, cuts, grid } = reshaping;
  const width = cellWidth(level);
  const whole = filledSpan(level, partition);
  const filled =
    whole && whole.to - whole.from > LONGEST_EMPTY_RUN * width
      ? (densestSpan(level, partition, level.key, { width, longestGap: LONGEST_EMPTY_RUN }) ??
        whole)
      : whole;
  if (!filled && partition.to - partition.from <= LONGEST_EMPTY_RUN * width)
    return replace(reshaping, [partition], stages(cuts, partition, width, most));
  if (!filled) {
    const canGo = level.defaultPartition && level.ask(hasRows(partition.name)) === false;
    return { steps: canGo ? [{ ...removeEmptyPartition(level, partition), tentative: true }] : [] };
  }
  const isFar = (distance: bigint): boolean => distance > LONGEST_EMPTY_RUN * width;
  const first = grid.cellAt(cuts.merged(filled.from)?.from ?? filled.from).from;
  const last = cuts.after(filled.to - 1n);
  const span = {
    from: isFar(first - partition.from) ? first : partition.from,
    to: isFar(partition.to - last) ? last : partition.to,
  };
  const ends = gapsIn(partition, [span]);
  const room = most - ends.length;
  const cells = cellsOf(reshaping, span, room) ?? stages(cuts, span, width, room);
  return replace(reshaping, [partition], ascending([...ends, ...cells]));
}

/** At most `most` ranges, and no more than it takes for each to be cut up by one further swap. */
function stages(cuts: Cuts, { from, to }: KeyRange, width: bigint, most: number): KeyRange[] {
  const count = highest(
    2n,
    lowest(BigInt(most), (to - from) / width / BigInt(Math.max(1, most - 2)) + 1n),
  );
  const inner = Array.from({ length: Number(count) - 1 }, (_, at) =>
    cuts.after(from + ((to - from) * BigInt(at + 1)) / count - 1n),
  );
  const lines = [...new Set([from, ...inner.filter((line) => line < to), to])];
  if (lines.length === 2) lines.splice(1, 0, cuts.after(from));
  return lines.slice(1).map((end, at) => ({ from: lines[at] ?? from, to: end }));
}

function filledSpan(level: RangeLevel, { name }: RangePartition): KeyRange | undefined {
  const { key, ask } = level;
  if (isIntegerKey(key.type)) return ask(keySpan(name, key));
  const usable = codecOf(key.type)
    ? undefined
    : boundPredicate([key], formatBound(key.type, USABLE_TIMES));
  const span = ask(keySpan(name, key, usable));
  return span && overlap(span, USABLE_TIMES)
    ? { from: highest(span.from, USABLE_TIMES.from), to: lowest(span.to, USABLE_TIMES.to) }
    : undefined;
}

function presentOf(level: RangeLevel): bigint {
  return level.layout ? lookAhead(level, level.layout).present : 0n;
}

function replace(
  { level, spec, policy, cuts }: Reshaping,
  sources: readonly RangePartition[],
  ranges: readonly KeyRange[],
): Partial<Work> {
  const verb =
    ranges.length > sources.length ? "split" : ranges.length < sources.length ? "merge" : "recut";
  const span = spanOfRun(sources);
  return beginIfPossible(
    level,
    { spec, policy },
    {
      purpose: "reshape",
      goal: `${verb} ${describeSources(sources)} into ${count(ranges.length, "partition")}`,
      sources,
      targets: targetsFor(level, spec, cuts, sources, ranges),
      isHot: span.to > presentOf(level),
    },
    sources.length > 1
      ? { headline: "merge the history into {partitions}", range: spanOf(level, span) }
      : { headline: "split {partitions} of the history", range: spanOf(level, span) },
  );
}

import { type Grid, integerGrid, timeGrid } from "../../../model/keys/grid";
import { isFiniteKey, type KeyRange, MAXVALUE, MINVALUE } from "../../../model/keys/key-range";
import { holdsWallClock, isIntegerKey } from "../../../model/keys/key-type";
import { layoutGrid, originOf } from "../../../model/spec/layout-spec";
import type { Keep, Policy } from "../../../model/spec/policy-spec";
import { cutoffAt, retainedColumn } from "../../rules/expiry";
import { isRangeLevel, type Level, type RangeLevel, timeZoneOf } from "../../tree/level";

// Where a level's partitions should be cut, once tiers have merged the old ones.

/** Whether tiers go by this level: the highest that is cut by the column which the policy measures. */
export function isTiered(level: Level, policy: Policy): level is RangeLevel {
  const measured = (each: Level): boolean =>
    isRangeLevel(each) && each.key.column === retainedColumn(each, policy);
  return measured(level) && !level.path.some((above) => measured(above.level));
}

export interface Cuts {
  /** The layout's own. */
  readonly grid?: Grid;
  /** The cell of the last tier with an interval that all of the keys around `key` have reached. */
  merged(key: bigint): (KeyRange & { readonly grid: Grid }) | undefined;
  /** Where a partition that begins at `key` should end. */
  after(key: bigint): bigint;
}

export function cutsOf(level: RangeLevel, policy: Policy | undefined): Cuts {
  const {
    layout,
    key: { type },
  } = level;
  const grid =
    layout && !(layout.type === "time" && layout.targetSize) ? layoutGrid(layout, type) : undefined;
  const tiers = (policy && isTiered(level, policy) ? policy.tiers : []).flatMap(
    ({ after, interval }) =>
      interval
        ? { cells: gridOfWidth(level, interval), cutoff: cutoffAt(level, after) ?? MINVALUE }
        : [],
  );
  const merged: Cuts["merged"] = (key) =>
    (isFiniteKey(key) ? tiers : [])
      .map(({ cells, cutoff }) => {
        const { from, to } = cells.cellAt(key);
        // A week that lies across the end of a month stays whole.
        return {
          from,
          to: isFiniteKey(to) ? (grid?.cellAt(to - 1n).to ?? to) : to,
          grid: cells,
          cutoff,
        };
      })
      .findLast(({ to, cutoff }) => to <= cutoff);
  return { grid, merged, after: (key) => merged(key)?.to ?? grid?.cellAt(key).to ?? MAXVALUE };
}

function gridOfWidth(level: RangeLevel, width: Keep): Grid {
  const { type } = level.key;
  return width.type === "time"
    ? timeGrid(
        width.duration,
        holdsWallClock(type) ? "UTC" : timeZoneOf(level),
        originOf(level.layout),
      )
    : integerGrid(
        BigInt(width.distance),
        isIntegerKey(type) ? type : "bigint",
        originOf(level.layout),
      );
}

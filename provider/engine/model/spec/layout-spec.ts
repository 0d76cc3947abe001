import { z } from "zod";
import { hashBound } from "../keys/bound";
import { type Grid, integerGrid, timeGrid } from "../keys/grid";
import { keyOfMoment } from "../keys/key-clock";
import { holdsWallClock, isIntegerKey, type KeyType } from "../keys/key-type";
import { identifierList } from "../sql/quote";
import { strictObject } from "./fields";
import { checkListFields, hashFields, listFields, rangeFields } from "./fixed-layouts";
import { MAX_LEVELS } from "./limits";
import { checkKeyFields, integerFields, timeFields } from "./rolling-layouts";

type LayoutOf<Fields extends z.ZodRawShape> = z.output<z.ZodObject<Fields>> & {
  readonly subpartitionBy?: Layout;
};

// Interfaces, since a type alias may not refer to itself through another.
/* eslint-disable @typescript-eslint/no-empty-object-type */
export interface TimeLayout extends LayoutOf<typeof timeFields> {}
export interface IntegerLayout extends LayoutOf<typeof integerFields> {}
export interface ListLayout extends LayoutOf<typeof listFields> {}
export interface HashLayout extends LayoutOf<typeof hashFields> {}
export interface RangeLayout extends LayoutOf<typeof rangeFields> {}
/* eslint-enable @typescript-eslint/no-empty-object-type */

export type RollingLayout = TimeLayout | IntegerLayout;
export type FixedLayout = ListLayout | HashLayout | RangeLayout;
export type Layout = RollingLayout | FixedLayout;

export interface DeclaredPartition {
  readonly name: string;
  readonly bound: string;
}

function schemaFor(levelsLeft: number): z.ZodType<Layout> {
  if (levelsLeft === 0) {
    return z.never({ error: `passes the limit of ${MAX_LEVELS} levels. Remove a level.` });
  }
  const below = { subpartitionBy: schemaFor(levelsLeft - 1).optional() };
  return z.discriminatedUnion(
    "type",
    [
      strictObject({ ...timeFields, ...below }).superRefine(checkKeyFields),
      strictObject({ ...integerFields, ...below }).superRefine(checkKeyFields),
      strictObject({ ...listFields, ...below }).superRefine(checkListFields),
      strictObject({ ...hashFields, ...below }),
      strictObject({ ...rangeFields, ...below }),
    ],
    {
      error: ({ input }) =>
        typeof input === "object"
          ? `must be "time", "integer", "list", "hash" or "range".`
          : undefined,
    },
  );
}

export const layoutSchema = schemaFor(MAX_LEVELS).transform((top) => withStartPassedDown(top));

/** Years divided into days must have their days from the same `start`. */
function withStartPassedDown(layout: Layout, above: readonly RollingLayout[] = []): Layout {
  const own = isRolling(layout)
    ? {
        ...layout,
        column: layout.expression ?? layout.column,
        start:
          layout.start ??
          above.findLast(({ column }) => column === (layout.expression ?? layout.column))?.start,
      }
    : layout;
  const { subpartitionBy: below } = layout;
  return {
    ...own,
    subpartitionBy: below && withStartPassedDown(below, isRolling(own) ? [...above, own] : above),
  };
}

/** A layout and those below it, from the top. */
export function levelsOf(layout: Layout | undefined): Layout[] {
  return layout ? [layout, ...levelsOf(layout.subpartitionBy)] : [];
}

/** The argument that declares the level at `depth`. */
export function pathOf(depth: number): string[] {
  return ["partitionBy", ...Array<string>(depth).fill("subpartitionBy")];
}

export function isRolling(layout: Layout | undefined): layout is RollingLayout {
  return layout?.type === "time" || layout?.type === "integer";
}

export function expressionOf(layout: Layout | undefined): string | undefined {
  return isRolling(layout) ? layout.expression : undefined;
}

/** An expression has none. */
export function keyColumnsOf(layout: Layout): readonly string[] {
  if (expressionOf(layout) !== undefined) return [];
  return "column" in layout ? [layout.column] : layout.columns;
}

/** The key as `PARTITION BY` lists it. */
export function keyListOf(layout: Layout): string {
  const expression = expressionOf(layout);
  return expression === undefined ? identifierList(keyColumnsOf(layout)) : `(${expression})`;
}

export function strategyOf({ type }: Layout): "range" | "list" | "hash" {
  return type === "list" || type === "hash" ? type : "range";
}

export function declaredPartitions(layout: FixedLayout): readonly DeclaredPartition[] {
  if (layout.type !== "hash") return layout.partitions;
  return Array.from({ length: layout.modulus }, (_, remainder) => ({
    name: `h${remainder}`,
    bound: hashBound(layout.modulus, remainder),
  }));
}

/** A key of an integer layout, or a reading of the clocks of a time layout's zone. */
export function originOf(layout: RollingLayout | undefined): bigint | undefined {
  if (layout?.origin === undefined) return undefined;
  return layout.type === "time"
    ? keyOfMoment(layout.origin, "timestamp", layout.timeZone)
    : BigInt(layout.origin);
}

/** The grid of the declared interval, whatever `targetSize` has chosen since. */
export function layoutGrid(layout: RollingLayout, type: KeyType): Grid {
  return layout.type === "time"
    ? timeGrid(layout.interval, holdsWallClock(type) ? "UTC" : layout.timeZone, originOf(layout))
    : integerGrid(BigInt(layout.interval), isIntegerKey(type) ? type : "bigint", originOf(layout));
}

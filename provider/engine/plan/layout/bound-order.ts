import { ranksOf } from "../../inspect/questions/catalog-questions";
import { PgPartitionError } from "../../model/error";
import { readBound, type Value, valuesOf } from "../../model/keys/bound";
import { pathOf } from "../../model/spec/layout-spec";
import type { Level } from "../tree/level";

/** Compares `FOR VALUES` clauses as the server would, whatever the key's type and spelling. */
export interface BoundOrder {
  same(one: string, other: string): boolean;
  overlap(one: string, other: string): boolean;
  /** Whether every key of `inner` is one of `outer`. */
  covers(outer: string, inner: string): boolean;
  isEmpty(bound: string): boolean;
}

const SPECIAL_RANKS = { NULL: -1, MINVALUE: -Infinity, MAXVALUE: Infinity };

/** Each is a point or a stretch, from its first tuple of ranks up to but not including its second. */
type Extent = readonly (readonly [number[], number[]])[];

/** Nothing while the server has not been asked. */
export function boundOrder(level: Level, bounds: readonly string[]): BoundOrder | undefined {
  const { key } = level.partitioning;
  const declared = {
    schema: level.table.schema,
    blame: (message: string) =>
      new PgPartitionError(
        "invalid",
        `${pathOf(level.path.length).join(".")}.partitions: ${message}. Give values of the key's type.`,
      ),
  };
  const values = bounds.map((bound) => valuesOf(readBound(bound)));
  const ranks = key.map((column, position) => {
    const texts = values.flatMap((list) =>
      list.flatMap((value, at) =>
        typeof value !== "string" && at % key.length === position ? value.text : [],
      ),
    );
    return texts.length > 0
      ? level.ask(ranksOf(texts, column, declared))
      : new Map<string, number>();
  });
  if (ranks.includes(undefined)) return undefined;

  const rank = (value: Value, position: number): number =>
    typeof value === "string" ? SPECIAL_RANKS[value] : (ranks[position]?.get(value.text) ?? 0);
  const extents = new Map(bounds.map((bound) => [bound, extentOf(bound, rank)]));
  const of = (bound: string): Extent => extents.get(bound) ?? [];
  const covers = (outer: string, inner: string): boolean =>
    of(inner).every(([from, to]) =>
      of(outer).some(([low, high]) => !before(from, low) && !before(high, to)),
    );
  return {
    covers,
    same: (one, other) => covers(one, other) && covers(other, one),
    overlap: (one, other) =>
      of(one).some(([from, to]) =>
        of(other).some(([low, high]) => before(from, high) && before(low, to)),
      ),
    isEmpty: (bound) => of(bound).some(([from, to]) => !before(from, to)),
  };
}

function extentOf(clause: string, rank: (value: Value, position: number) => number): Extent {
  const bound = readBound(clause);
  const point = (at: number): Extent[number] => [[at], [at + 0.5]];
  if (bound.kind === "range") return [[bound.from.map(rank), bound.to.map(rank)]];
  if (bound.kind === "hash") return [point(bound.remainder)];
  return valuesOf(bound).map((value) => point(rank(value, 0)));
}

function before(one: readonly number[], other: readonly number[]): boolean {
  const at = one.findIndex((rank, position) => rank !== other[position]);
  return at >= 0 && (one[at] ?? 0) < (other[at] ?? 0);
}

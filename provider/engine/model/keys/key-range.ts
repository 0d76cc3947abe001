/** From `from`, up to but not including `to`. Time keys count microseconds; see calendar.ts. */
export interface KeyRange {
  readonly from: bigint;
  readonly to: bigint;
}

/** The timestamp `infinity`, which is a value and so sorts before MAXVALUE. */
export const INFINITY = 2n ** 99n;
export const MAXVALUE = 2n ** 100n;
export const MINVALUE = -MAXVALUE;

export function isFiniteKey(key: bigint): boolean {
  return -INFINITY < key && key < INFINITY;
}

export function compareKeys(a: bigint, b: bigint): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

export function highest(first: bigint, ...others: (bigint | undefined)[]): bigint {
  return others.reduce<bigint>(
    (best, key) => (key !== undefined && key > best ? key : best),
    first,
  );
}

export function lowest(first: bigint, ...others: (bigint | undefined)[]): bigint {
  return others.reduce<bigint>(
    (best, key) => (key !== undefined && key < best ? key : best),
    first,
  );
}

export function floorDivide(dividend: bigint, divisor: bigint): bigint {
  const quotient = dividend / divisor;
  return dividend % divisor < 0n ? quotient - 1n : quotient;
}

export function overlap(a: KeyRange, b: KeyRange): boolean {
  return a.from < b.to && b.from < a.to;
}

export function ascending<Item extends KeyRange>(ranges: readonly Item[]): Item[] {
  return ranges.toSorted((a, b) => compareKeys(a.from, b.from));
}

/** The parts of `span` that none of `taken` covers, in order. */
export function gapsIn(span: KeyRange, taken: readonly KeyRange[]): KeyRange[] {
  const gaps: KeyRange[] = [];
  let from = span.from;
  for (const range of [...ascending(taken), { from: span.to, to: span.to }]) {
    const to = lowest(range.from, span.to);
    if (from < to) gaps.push({ from, to });
    from = highest(from, range.to);
  }
  return gaps;
}

/** Where the unbroken cover that holds `key` ends, or nothing when no range holds it. */
export function coveredUntil(key: bigint, ranges: readonly KeyRange[]): bigint | undefined {
  const end = gapsIn({ from: key, to: MAXVALUE }, ranges)[0]?.from ?? MAXVALUE;
  return end > key ? end : undefined;
}

/** The width of the last of `ranges` that has two ends. */
export function lastWidth(ranges: readonly KeyRange[]): bigint | undefined {
  const last = ranges.findLast(({ from, to }) => isFiniteKey(from) && isFiniteKey(to));
  return last && last.to - last.from;
}

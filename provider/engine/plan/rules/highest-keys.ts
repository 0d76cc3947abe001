import { highestKeysIn, KEY_SAMPLE_SIZE } from "../../inspect/questions/row-questions";
import { heapBytes } from "../../inspect/questions/storage-questions";
import { compareKeys, isFiniteKey } from "../../model/keys/key-range";
import type { QualifiedName } from "../../model/sql/quote";
import type { RangeLevel } from "../tree/level";

// What is due: where the writes to an integer key are landing.

const PARTITIONS_PER_QUESTION = 20;

/**
 * The highest keys of an integer level, ascending, or nothing if the role may not read them. A role
 * for previews may be able to read the parent alone.
 */
export function highestKeys(level: RangeLevel): bigint[] | undefined {
  const { ask, key, branch, defaultPartition } = level;
  const topOf = (tables: readonly QualifiedName[]): bigint[] | undefined =>
    ask(highestKeysIn(tables, key));
  const attached = level.ranges.filter(({ detachPending, oid }) => !detachPending && oid !== 0);
  if (!branch.partitions.every(({ readable }) => readable)) {
    return branch.readable ? topOf([branch.name])?.toReversed() : undefined;
  }
  const waiting =
    defaultPartition && defaultPartition.heapBytes !== 0 ? topOf([defaultPartition.name]) : [];
  const keys: bigint[] = [];
  const descending = attached.map(({ name }) => name).reverse();
  while (descending.length > 0 && keys.length < KEY_SAMPLE_SIZE) {
    const found = topOf(descending.splice(0, PARTITIONS_PER_QUESTION));
    if (!found) return undefined;
    keys.push(...found);
  }
  return waiting && [...keys, ...waiting].sort(compareKeys).slice(-KEY_SAMPLE_SIZE);
}

/** Under forced row security, sizes are all that shows where the writes are landing. */
export function startOfLastFilled({ ranges, ask, branch }: RangeLevel): bigint[] {
  if (branch.partitions.every(({ readable }) => readable)) return [];
  const filled = ranges.filter(({ oid, from }) => isFiniteKey(from) && ask(heapBytes(oid)));
  return filled.slice(-1).map(({ from }) => from);
}

/** A jump counts as far when it is this many times the usual step between keys. */
const FAR = 10n;

/**
 * The highest key, leaving out strays: a minority of the sample that lies far ahead of the rest,
 * and by more than `slack`. `sample` is in ascending order.
 */
export function highestTrustedKey(sample: readonly bigint[], slack: bigint): bigint | undefined {
  const steps = sample.slice(1).map((key, at) => key - (sample[at] ?? key));
  const firstSuspect = Math.ceil(sample.length / 2);
  const usualSteps = steps.slice(0, firstSuspect - 1).sort((a, b) => Number(a - b));
  const usual = usualSteps[Math.floor((usualSteps.length - 1) / 2)] ?? 0n;
  const jump = steps.findIndex(
    (step, at) => at + 1 >= firstSuspect && step > slack && step > FAR * usual,
  );
  return sample.at(jump);
}

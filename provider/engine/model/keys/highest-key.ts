/** How many of a table's highest keys are read. Fewer rows than this can be strays; more cannot. */
export const KEY_SAMPLE_SIZE = 200;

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

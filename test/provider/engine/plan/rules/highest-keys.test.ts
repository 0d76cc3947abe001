import { expect, test } from "vitest";
import { highestTrustedKey } from "../../../../../provider/engine/plan/rules/highest-keys";

const run = (from, count, step = 1) => Array.from({ length: count }, (_, n) => from + n * step);

test.each([
  ["no rows", [], undefined],
  ["one row", [7], 7],
  ["dense keys", run(1, 200), 200],
  ["one stray", [...run(1, 199), 9e15], 199],
  ["strays far from each other", [...run(1, 197), 1e6, 1e9, 1e12], 197],
  ["a stray beside a single row", [5, 9e15], 5],
  ["keys that are all far apart", run(0, 10, 5000), 45_000],
  ["a jump within the slack", [...run(1, 199), 1100], 1100],
  ["a sequence that jumped and carried on", [...run(1, 50), ...run(1e9, 150)], 1e9 + 149],
])("%s", (_, sample, highest) => {
  expect(highestTrustedKey(sample.map(BigInt), 1000n)).toBe(highest && BigInt(highest));
});

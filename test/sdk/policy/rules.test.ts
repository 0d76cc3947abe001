import { expect, test } from "vitest";
import { matches } from "../../../sdk/policy/declared";
import { RULES } from "../../../sdk/policy/rules";
import { daily } from "../../support/tables";

const resource = (type, props) => ({
  type: `pulumi-nodejs:dynamic/pgpartition:${type}`,
  urn: type,
  name: "events",
  props,
});
const table = (partitionBy) => resource("PartitionedTable", { name: "events", partitionBy });
const policy = (limits) =>
  resource("RetentionPolicy", { table: { name: "events" }, action: "drop", ...limits });

test.each([
  [{ keep: "30 days" }, undefined],
  [{ keep: "30 days", overrides: { trial: "1 day" } }, /only 1 day/],
  [{ keep: "30 days", overrides: { gold: { keep: "2 years" } } }, /The most is 1 year/],
  [{ keep: "30 days", keepPartitions: 4 }, /only 3 days/],
  [{ keepPartitions: 100 }, undefined],
  [{ keep: "30 days", maxSize: "1 TB" }, /maxSize/],
  [{ tiers: [{ after: "1 day", tablespace: "slow" }] }, /for ever/],
])("the range of retention counts every limit: %j", (limits, problem) => {
  const [rule, settings] = [
    RULES["retention-range"],
    { ranges: [{ min: "7 days", max: "1 year" }] },
  ];
  const found =
    rule.onResource(policy(limits), settings) ??
    rule.onPair({ table: table(daily()), policy: policy(limits) }, settings, []);
  expect(found).toEqual(problem && expect.stringMatching(problem));
});

test.each([
  [daily(), 13],
  [daily({ subpartitionBy: { type: "hash", columns: ["id"], modulus: 4 } }), 52],
  [daily({ subpartitionBy: daily({ interval: "hourly" }) }), 312],
  [{ type: "list", column: "tenant", partitions: { a: [1], b: [2] }, subpartitionBy: daily() }, 26],
])("partitions are counted over all levels (%#)", (layout, amount) => {
  expect(
    RULES["partition-count"].onPair(
      { table: table(layout), policy: policy({ keep: "10 days" }) },
      { max: 1 },
      [],
    ),
  ).toMatch(`about ${amount} partitions`);
});

test("in a pattern only the star is special", () => {
  const patterns = ["*", "ev*", "public.*", "public.e(v", "audit.*", "public.e.v", "public"];
  expect(patterns.map((pattern) => matches(pattern, "public.e(v"))).toEqual([
    true,
    false,
    true,
    true,
    false,
    false,
    false,
  ]);
});

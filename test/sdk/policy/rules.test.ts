import { unknownCheckingProxy } from "@pulumi/policy";
import fc from "fast-check";
import { expect, test } from "vitest";
import { PULUMI_UNKNOWN } from "../../../provider/pulumi/unknown-values";
import { matches } from "../../../sdk/policy/declared";
import { RULES } from "../../../sdk/policy/rules";
import { seeded } from "../../support/arbitraries";
import { policyResource, rollupResource, RUNNERS, tableResource } from "../../support/resources";
import { daily, day, EVENT_COLUMNS } from "../../support/tables";
import { createDatabase } from "../../support/test-database";

const resource = (type, props) => ({
  type: `pulumi-nodejs:dynamic/pgpartition:${type}`,
  urn: type,
  name: "events",
  props: unknownCheckingProxy(props),
});
const table = (partitionBy, rest = {}) =>
  resource("PartitionedTable", { name: "events", columns: EVENT_COLUMNS, partitionBy, ...rest });
const policy = (limits) =>
  resource("RetentionPolicy", {
    table: { name: "events" },
    action: "drop",
    undoWindow: "0 seconds",
    ...limits,
  });
const rollup = (bucket) => resource("Rollup", { source: { name: "events" }, bucket });

/** All that a rule has against these resources. */
const verdict = (name, settings, ...all) =>
  all
    .flatMap((each) => [
      RULES[name].onResource?.(each, settings),
      RULES[name].onStack?.(each, settings, all),
    ])
    .filter(Boolean)
    .join("\n");
const inRange = (range, ...all) => verdict("retention-range", { ranges: [range] }, ...all);
const expectVerdict = (found, problem) =>
  expect(found).toEqual(problem ? expect.stringMatching(problem) : "");

test.each([
  ["30 days", { keep: "720 hours" }, undefined],
  ["1 month", { keep: "P1M" }, undefined],
  ["365 days", { keep: "1 year", keepPartitions: null, maxSize: null }, undefined],
  ["30 days", { keep: "1 month" }, /only 28 days/],
  ["1 year", { keep: "365 days" }, /only 365 days/],
  ["7 days", { keep: "30 days", overrides: { trial: { keep: "1 day" } } }, /only 1 day/],
  ["7 days", { keep: "30 days", maxSize: "1 TB" }, /remove maxSize/],
  ["7 days", { keepPartitions: 100 }, /use keep in its place/],
  ["7 days", { keep: 1e9 }, /how fast those grow/],
  ["7 days", { tiers: [{ after: "1 day", tablespace: PULUMI_UNKNOWN }] }, undefined],
])("a min of %s is judged by the youngest row that could go under %j", (min, limits, problem) => {
  expectVerdict(inRange({ min }, policy(limits)), problem);
});

const KEPT = policy({ keep: "60 days" });
const monthly = (layout = {}) => daily({ interval: "monthly", ...layout });

test.each([
  ["the limit itself", [table(daily()), policy({ keep: "88 days", grace: "1 day" })], undefined],
  ["a day more", [table(daily()), policy({ keep: "89 days", grace: "1 day" })], /for 91 days,/],
  ["long months", [table(monthly()), KEPT], /for 91 days,/],
  ["days within months", [table(monthly({ subpartitionBy: daily() })), KEPT], undefined],
  [
    "an override",
    [table(daily()), policy({ keep: "1 day", overrides: { gold: "1 year" } })],
    /366 days or more/,
  ],
  [
    "an undo window",
    [table(daily()), policy({ keep: "60 days", undoWindow: "40 days" })],
    /100 days or more/,
  ],
  [
    "a merge",
    [
      table(daily()),
      policy({ keep: "60 days", tiers: [{ after: "1 day", interval: "quarterly" }] }),
    ],
    /152 days/,
  ],
  ["a short bucket", [table(daily()), policy({ keep: "89 days" }), rollup("hourly")], undefined],
  ["a long bucket", [table(daily()), KEPT, rollup("monthly")], /92 days/],
  [
    "a hold",
    [table(daily()), policy({ keep: "1 day", holds: [{ from: "2020-01-01", to: "2020-01-02" }] })],
    /has a hold/,
  ],
  [
    "a detach",
    [table(daily()), policy({ keep: "1 day", action: "detach" })],
    /set action to "drop"/,
  ],
  ["a count", [table(daily()), policy({ keepPartitions: 2 })], /add keep/],
  ["no policy", [table(daily())], /add a RetentionPolicy/],
  ["no table", [KEPT], /has no PartitionedTable/],
  ["an attach", [table(daily(), { convert: { method: "attach" } }), KEPT], /reshapeHistory/],
  [
    "a kept original",
    [table(daily(), { convert: { method: "copy", keepOriginal: true } }), KEPT],
    /remove keepOriginal/,
  ],
  ["an adoption", [table(daily(), { columns: null }), KEPT], /reshapeHistory/],
  [
    "one that is reshaped",
    [table(daily(), { columns: null, reshapeHistory: true }), KEPT],
    undefined,
  ],
])("a max is judged by the oldest row that could stay: %s", (_, resources, problem) => {
  expectVerdict(inRange({ max: "90 days" }, ...resources), problem);
});

test.each([
  [{ archive: null }, /no way back/],
  [{ archive: null, grace: "23 hours" }, /no way back/],
  [{ grace: "24:00:00" }, undefined],
  [
    { keep: null, overrides: { a: "1 day" }, tiers: [{ after: "1 hour", minMax: ["id"] }] },
    /no way back/,
  ],
  [{ archive: { url: PULUMI_UNKNOWN }, grace: PULUMI_UNKNOWN }, undefined],
])("a drop is safe by what the resource makes of %j", (limits, problem) => {
  expectVerdict(
    verdict("safe-drop", { minGrace: "1 day" }, policy({ keep: "1 day", ...limits })),
    problem,
  );
});

test("a schedule counts only in the table's database", () => {
  const at = (database) => ({ connection: `postgres://localhost/${database}` });
  const found = (database) =>
    verdict(
      "schedule-required",
      {},
      table(daily(), at("one")),
      resource("MaintenanceSchedule", at(database)),
    );
  expect([found("one"), found("two")]).toEqual([
    "",
    expect.stringMatching(/nothing to maintain it/),
  ]);
});

const tenants = (below) => ({
  type: "list",
  column: "note",
  partitions: { a: ["a"], b: ["b"] },
  subpartitionBy: below,
});

test.each([
  [daily(), {}, 13],
  [daily({ subpartitionBy: { type: "hash", columns: ["id"], modulus: 4 } }), {}, 52],
  [daily({ subpartitionBy: daily({ interval: "hourly" }) }), {}, 312],
  [tenants(daily()), {}, 26],
  [daily({ start: day(-40) }), { holds: [{ to: day(-1) }] }, 53],
  [tenants(daily()), { overrides: { a: "100 days" } }, 116],
  [daily(), { keep: "1000 days", tiers: [{ after: "10 days", interval: "10 days" }] }, 121],
])(
  "partitions are counted over all levels, each by its own limit (%#)",
  (layout, limits, amount) => {
    const resources = [
      table(layout, { defaultPartition: false }),
      policy({ keep: "10 days", ...limits }),
    ];
    expect(verdict("partition-count", { max: 1 }, ...resources)).toMatch(
      `about ${amount} partitions`,
    );
  },
);

test("in a pattern only the star is special", () => {
  expect(matches("events", table(daily(), { schema: "a.b" }))).toBe(true);
  const patterns = ["*", "ev*", "public.*", "public.e(v", "audit.*", "public.e.v", "public"];
  expect(patterns.filter((pattern) => matches(pattern, table(daily(), { name: "e(v" })))).toEqual([
    "*",
    "public.*",
    "public.e(v",
  ]);
});

const HOUR_MS = 3_600_000;
const inHours = (hours) => `${hours} hours`;
const programs = fc.record({
  shape: fc.constantFrom("plain", "list above", "days below"),
  interval: fc.constantFrom("daily", "2 days", "3 days"),
  keep: fc.integer({ min: 1, max: 4 }),
  override: fc.integer({ min: 1, max: 5 }),
  grace: fc.constantFrom(0, 0, 1, 2),
  undoWindow: fc.constantFrom(0, 1, 3),
  bucket: fc.constantFrom(undefined, undefined, "12 hours", "2 days"),
  runner: fc.constantFrom(...RUNNERS.map(([, run]) => run)),
});

test("what the engine does with a program over time bears out the pack's verdict", async () => {
  const property = fc.asyncProperty(
    programs,
    async ({ shape, interval, keep, override, grace, undoWindow, bucket, runner }) => {
      const time = daily({ interval, premake: 1 });
      const partitionBy = {
        plain: time,
        "list above": tenants(time),
        "days below": { ...time, subpartitionBy: daily({ premake: 1 }) },
      }[shape];
      const limits = {
        keep: `${keep} days`,
        overrides: shape === "list above" ? { a: `${override} days` } : undefined,
        grace: `${grace} days`,
        undoWindow: `${undoWindow} days`,
      };
      const db = await createDatabase();
      await tableResource(db).up({ columns: EVENT_COLUMNS, partitionBy });
      if (bucket) await rollupResource(db).up({ bucket, aggregates: { hits: "count(*)" } });
      await policyResource(db).up(limits);

      // A pass, and rows for the instant of it, at each midnight: where ranges begin and end.
      const written = [];
      let [youngestGone, oldestKept, mostPartitions] = [Infinity, 0, 0];
      for (let days = 1; days <= 14; days += 1) {
        const now = new Date(day(days));
        await runner(db, now);
        const insert =
          "INSERT INTO events (created_at, note) VALUES ($1, 'a'), ($1, 'b') RETURNING id, created_at";
        written.push(...(await db.query(insert, [now])));
        const tables = await db.column(
          "SELECT relname FROM pg_class WHERE relkind = 'r' AND relname ~ '^events_'",
        );
        const [shown, stored] = [
          await db.column("SELECT id FROM events"),
          await db.column(tables.map((name) => `SELECT id FROM ${name}`).join(" UNION ")),
        ];
        for (const { id, created_at: at } of written) {
          const hours = (now.getTime() - at.getTime()) / HOUR_MS;
          if (!shown.includes(id)) youngestGone = Math.min(youngestGone, hours);
          if (stored.includes(id)) oldestKept = Math.max(oldestKept, hours);
        }
        mostPartitions = Math.max(
          mostPartitions,
          await db.count("pg_partition_tree('events') WHERE isleaf"),
        );
      }

      const all = [table(partitionBy), policy(limits), ...(bucket ? [rollup(bucket)] : [])];
      const passes = (found) => found === "";
      expect({
        untrueMin: passes(inRange({ min: inHours(youngestGone + 1) }, ...all)),
        untrueMax: passes(inRange({ max: inHours(oldestKept) }, ...all)),
        untrueCount: passes(verdict("partition-count", { max: mostPartitions - 1 }, ...all)),
        // The slack is for what this history did not happen to meet.
        fairMin: passes(inRange({ min: inHours(Math.max(1, youngestGone - 5 * 24)) }, ...all)),
        fairMax: passes(inRange({ max: inHours(oldestKept + 6 * 24) }, ...all)),
        fairCount: passes(verdict("partition-count", { max: 2 * mostPartitions }, ...all)),
      }).toEqual({
        untrueMin: false,
        untrueMax: false,
        untrueCount: false,
        fairMin: true,
        fairMax: true,
        fairCount: true,
      });
    },
  );
  await fc.assert(property, {
    ...seeded(Number(process.env.PGPARTITION_TEST_RUNS ?? 8)),
    endOnFailure: true,
    includeErrorInReport: true,
  });
});

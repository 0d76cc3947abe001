import fc from "fast-check";
import { expect, test } from "vitest";
import { maintain } from "../../../../../provider/engine";
import { installCatalog } from "../../../../../provider/engine/database/install-catalog";
import { withDatabase } from "../../../../../provider/engine/operations/connect";
import { dueRanges } from "../../../../../provider/engine/plan/rules/due-ranges";
import { retentionOf } from "../../../../../provider/engine/plan/rules/expiry";
import { lookAhead } from "../../../../../provider/engine/plan/rules/look-ahead";
import { seeded } from "../../../../support/arbitraries";
import { describeSchema } from "../../../../support/describe-schema";
import { keepAt, maintainAt } from "../../../../support/resources";
import { compareTwins, TWINS_TIMEOUT } from "../../../../support/rule-twins";
import {
  agreeOnZone,
  declarationOf,
  histories,
  resetTo,
} from "../../../../support/table-histories";
import { createDatabase } from "../../../../support/test-database";

/** targetSize has to choose between two intervals that are exactly its margin apart. */
const AT_THE_MARGIN = {
  key: { type: "timestamptz", interval: "2 hours", timeZone: "America/Havana" },
  nesting: "list below",
  first: new Date("2026-10-25T01:43:50Z"),
  premake: 3,
  premakeAsDuration: true,
  start: 0,
  sized: true,
  defaultPartition: true,
  policy: { keep: 4, keepPartitions: 2, maxSize: "100 kB", hold: 1.7, action: "detach" },
  runs: [
    { after: 3.6, rows: [] },
    { after: 3.5, rows: [-1.2, 3.4, 7.6] },
    { after: 1.7, rows: [] },
  ],
};

/** What the planner and the keeper would each create and detach in one and the same database. */
async function dueOn(db, moment) {
  const { tables } = await maintain({ connection: db.url, dryRun: true, at: moment.toISOString() });
  const kept = await db.column(
    `SELECT summary FROM pgpartition.managed_table m, unnest(pgpartition.keeper_steps(m, ${moment.getTime()}000))`,
  );
  return [tables[0].steps.map(({ summary }) => summary), kept].map((summaries) =>
    summaries.filter((each) => /^(create (?!default)|detach)/.test(each)).sort(),
  );
}

test(
  "the keeper and the planner make and expire the same partitions",
  async () => {
    const [byPlanner, byKeeper] = [await createDatabase(), await createDatabase()];
    for (const db of [byPlanner, byKeeper]) await withDatabase(db.url, installCatalog);
    const outcome = async (db) => [
      await describeSchema(db),
      await db.column("SELECT tableoid::regclass || ' ' || k FROM events ORDER BY 1"),
      await db
        .column(
          "SELECT partition_name || bound FROM pgpartition.partitions WHERE NOT attached ORDER BY 1",
        )
        .then((rows) => rows.length),
    ];
    const property = fc.asyncProperty(histories, async (history) => {
      const { ddl, spec, policy, at, clock, value } = await declarationOf(history);
      fc.pre(await agreeOnZone(byKeeper, history.key.timeZone, clock));
      const both = (work) => Promise.all([byPlanner, byKeeper].map(work));
      await both((db) => resetTo(db, { ddl, spec, policy }));
      let position = 0;
      for (const { after, rows } of [{ after: 0, rows: [] }, ...history.runs]) {
        position += after;
        // Without a default partition, a row that has no home is refused by both alike.
        for (const offset of [0, ...rows])
          await both((db) =>
            db
              .query(`INSERT INTO events (k) VALUES (${value})`, [at(position + offset)])
              .catch((error) => expect(error.code).toBe("23514")),
          );
        // The catalog dates expiry by the real clock, which a drop must not wait for.
        for (let pass = 0; pass < 2; pass += 1) {
          const [planned, kept] = await dueOn(byKeeper, clock(position));
          expect(kept).toEqual(planned);
          await Promise.all([
            maintainAt(byPlanner, clock(position)),
            keepAt(byKeeper, clock(position)),
          ]);
          await both((db) =>
            db.query("UPDATE pgpartition.expired_partition SET expired_at = '1900-01-01'"),
          );
        }
        // Sizes, and the reach after a burst, depend on the order in which the work was done.
        if (policy && (policy.maxBytes || history.key.type === "integer")) continue;
        expect(await outcome(byKeeper)).toEqual(await outcome(byPlanner));
      }
    });
    await fc.assert(property, {
      ...seeded(Number(process.env.PGPARTITION_TEST_RUNS ?? 20)),
      examples: [[AT_THE_MARGIN]],
      endOnFailure: true,
    });
  },
  TWINS_TIMEOUT,
);

test(
  "TypeScript and SQL find the same horizon and the same ranges due",
  async () => {
    const seen = await compareTwins({
      typeScript(level, policy) {
        if (!level.layout) return [];
        const view = lookAhead(level, level.layout);
        const { behind, ahead, origin } = dueRanges(level, view, retentionOf(level, policy));
        return [
          view.present,
          view.horizon,
          origin,
          ...[...behind, ...ahead].flatMap(({ from, to }) => [from, to]),
        ];
      },
      sql: `
      SELECT ARRAY[present, horizon, origin] || ARRAY(
        SELECT unnest(ARRAY[lower(due), upper(due)])
        FROM unnest(pgpartition.due_ranges(level, grid, origin, present, horizon, cutoff, holds)) due
        ORDER BY 1)
      FROM pgpartition.look_ahead(managed, level, now),
        pgpartition.retention_of(managed, level, levels, now),
        pgpartition.origin_of(level, grid, start, present) origin`,
    });
    expect(seen.size).toBeGreaterThan(100);
  },
  TWINS_TIMEOUT,
);

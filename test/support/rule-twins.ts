import fc from "fast-check";
import { expect } from "vitest";
import { installCatalog } from "../../provider/engine/database/install-catalog";
import { inspectOne } from "../../provider/engine/inspect/inspect";
import { readDatabase } from "../../provider/engine/inspect/read-database";
import { withDatabase } from "../../provider/engine/operations/connect";
import { existingTable } from "../../provider/engine/plan/tree/existing-table";
import { allLevels, isRangeLevel } from "../../provider/engine/plan/tree/level";
import { seeded } from "./arbitraries";
import { keepAt } from "./resources";
import { agreeOnZone, declarationOf, histories, resetTo } from "./table-histories";
import { createDatabase } from "./test-database";

/** The value of `rule` for each time or integer level of `events`, by the level's name. */
export function inTypeScript(db, moment: Date, rule: (level, policy) => unknown) {
  return withDatabase(db.url, (database) =>
    readDatabase(database, async (reading) => {
      const server = { ...reading.server, now: BigInt(moment.getTime()) * 1000n };
      const snapshot = await inspectOne(
        { ...reading, server },
        { schema: "public", name: "events" },
      );
      const { spec, policy } = snapshot.record;
      return reading.answers.settle(reading.session, () => {
        const levels = allLevels(existingTable(snapshot, spec.layout, spec)).filter(isRangeLevel);
        return Object.fromEntries(
          levels.map((level) => [level.branch.name.name, asText(rule(level, policy))]),
        );
      });
    }),
  );
}

/** The same by a query for an array, in which `managed`, `level`, `levels` and `now` are given. */
export async function inSql(db, moment: Date, rule: string) {
  const rows = await db.query(`
    SELECT pgpartition.set_clock('${moment.toISOString()}');
    SELECT relname, (${rule})::text[] AS value
    FROM pgpartition.managed_table managed, pgpartition.levels_of(managed) levels,
      unnest(levels) level JOIN pg_class ON oid = level.relation, pgpartition.clock_key() now
    WHERE level.key_type IS NOT NULL`);
  return Object.fromEntries(rows.map(({ relname, value }) => [relname, asText(value)]));
}

const asText = (value) =>
  Array.isArray(value) ? value.map(asText) : String(value ?? "none").replace(/\.0+$/, "");

/**
 * Holds a rule's two forms equal before and after each pass of random histories. Returns the
 * values that it has seen, for a test to show that they were not all alike.
 */
export async function compareTwins({ typeScript, sql, policy: changes = fc.constant({}) }) {
  const db = await createDatabase();
  await withDatabase(db.url, installCatalog);
  const seen = new Set<string>();
  const compare = async (moment: Date) => {
    const expected = await inTypeScript(db, moment, typeScript);
    expect(await inSql(db, moment, sql)).toEqual(expected);
    for (const value of Object.values(expected).flat(9)) seen.add(value as string);
  };
  const property = fc.asyncProperty(histories, changes, async (history, change) => {
    const { ddl, spec, policy, at, clock, value } = await declarationOf(history);
    fc.pre(await agreeOnZone(db, history.key.timeZone, clock));
    await resetTo(db, { ddl, spec, policy: policy && { ...policy, ...change } });
    let position = 0;
    for (const { after, rows } of [{ after: 0, rows: [] }, ...history.runs]) {
      position += after;
      for (const offset of [0, ...rows])
        await db
          .query(`INSERT INTO events (k) VALUES (${value})`, [at(position + offset)])
          .catch((error) => expect(error.code).toBe("23514"));
      // Both runners note the pace before they act on it.
      await db.query(`SELECT pgpartition.set_clock('${clock(position).toISOString()}');
        SELECT pgpartition.note_pace(id) FROM pgpartition.managed_table`);
      await compare(clock(position));
      await keepAt(db, clock(position));
      await compare(clock(position));
    }
  });
  await fc.assert(property, {
    ...seeded(Number(process.env.PGPARTITION_TEST_RUNS ?? 25)),
    endOnFailure: true,
  });
  return seen;
}

export const TWINS_TIMEOUT = process.env.PGPARTITION_TEST_RUNS ? 0 : undefined;

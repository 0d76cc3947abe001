import fc from "fast-check";
import { expect, test } from "vitest";
import { maintain } from "../../../../provider/engine";
import { installCatalog } from "../../../../provider/engine/database/install-catalog";
import { roughMilliseconds } from "../../../../provider/engine/model/keys/duration";
import { parseInterval } from "../../../../provider/engine/model/spec/interval";
import { parsePolicySpec } from "../../../../provider/engine/model/spec/policy-spec";
import { parseTableSpec } from "../../../../provider/engine/model/spec/table-spec";
import { withDatabase } from "../../../../provider/engine/operations/connect";
import {
  dayIntervals,
  intervals,
  moments,
  names,
  seeded,
  zones,
} from "../../../support/arbitraries";
import { cli } from "../../../support/cli";
import { describeSchema } from "../../../support/describe-schema";
import { behindPgBouncer } from "../../../support/pgbouncer";
import { keepAt, maintainAt, policyResource, tableResource } from "../../../support/resources";
import {
  daily,
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  fingerprint,
  inDays,
  partitionOf,
} from "../../../support/tables";
import { createDatabase } from "../../../support/test-database";
import { holdAsReader, INSERT_EVENT, startWriter } from "../../../support/writer";

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const widths = (min, max) =>
  fc.integer({ min: min * 10, max: max * 10 }).map((tenths) => tenths / 10);
const VALUE_OF = {
  date: "$1::timestamptz::date",
  timestamp: "$1::timestamptz::timestamp",
  timestamptz: "$1::timestamptz",
  bigint: "extract(epoch FROM $1::timestamptz) * 1000",
  uuid: "(lpad(to_hex(greatest(0, extract(epoch FROM $1::timestamptz) * 1000)::bigint), 12, '0') || '70008000000000000000')::uuid",
};

/** Lengths are counted in partitions, and positions from the first run. */
const histories = fc.record({
  key: fc.oneof(
    fc.record({
      type: fc.constantFrom("timestamptz", "timestamp", "bigint"),
      interval: intervals,
      timeZone: zones,
    }),
    fc.record({ type: fc.constant("date"), interval: dayIntervals, timeZone: zones }),
    fc.record({
      type: fc.constant("uuid"),
      interval: fc.constantFrom("hourly", "weekly"),
      timeZone: zones,
    }),
    fc.record({ type: fc.constant("integer"), interval: fc.integer({ min: 1, max: 5000 }) }),
  ),
  nesting: fc.constantFrom("none", "none", "hash below", "list below", "list above"),
  first: moments.filter((moment) => moment.getFullYear() > 1975),
  premake: fc.integer({ min: 0, max: 3 }),
  premakeAsDuration: fc.boolean(),
  start: maybe(widths(-3, 1)),
  sized: fc.boolean(),
  defaultPartition: fc.boolean(),
  partitionName: fc.oneof(
    fc.constantFrom(undefined, "{table}_{iyyy}_{iw}_{q}", "{mm}{dd}{hh}{mi}{ss}_{parent}"),
    names.map((name) => `${name.replace(/[{}]/g, "")}{parent}{suffix}`),
  ),
  policy: maybe(
    fc.record({
      keep: widths(0.5, 4),
      keepPartitions: maybe(fc.integer({ min: 1, max: 4 })),
      maxSize: maybe(fc.constantFrom("40 kB", "100 kB")),
      hold: maybe(widths(-3, 2)),
      action: fc.constantFrom("drop", "detach"),
    }),
  ),
  runs: fc.array(
    fc.record({ after: widths(0, 4), rows: fc.array(widths(-8, 8), { maxLength: 3 }) }),
    { minLength: 1, maxLength: 3 },
  ),
});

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

async function declarationOf({
  key: { type, ...cut },
  nesting,
  first,
  premake,
  premakeAsDuration,
  start,
  sized,
  policy,
  ...rest
}) {
  const integer = type === "integer";
  const width = integer ? cut.interval : roughMilliseconds(parseInterval(cut.interval));
  const at = (position) =>
    integer
      ? Math.round(position * width)
      : new Date(first.getTime() + position * width).toISOString();
  const length = (count) =>
    integer
      ? Math.ceil(count * width)
      : width > 864e5
        ? `${Math.ceil((count * width) / 864e5)} days`
        : `${Math.ceil((count * width) / 1000)} seconds`;
  const rolling = {
    ...cut,
    type: integer ? "integer" : "time",
    column: "k",
    start: start === undefined ? undefined : at(start),
    premake: premakeAsDuration && !integer ? length(premake) : premake,
    encoding: { bigint: "epoch-milliseconds", uuid: "uuidv7" }[type],
    targetSize:
      sized && !integer && width < 30 * 864e5
        ? { size: "64 kB", minInterval: cut.interval, maxInterval: length(5) }
        : undefined,
  };
  const list = { type: "list", column: "tenant", partitions: { a: ["a"] } };
  const below = {
    "hash below": { type: "hash", columns: ["tenant"], modulus: 2 },
    "list below": list,
  }[nesting];
  const partitionBy =
    nesting === "list above"
      ? { ...list, subpartitionBy: rolling }
      : { ...rolling, subpartitionBy: below };
  const { defaultPartition, partitionName } = rest;
  const partitionTemplate = {
    storage: { fillfactor: 90, autovacuum_enabled: false },
    indexes: [{ name: "k", columns: ["k"] }],
  };
  const { hold, keep, ...limits } = policy ?? {};
  return {
    at,
    clock: (position) => (integer ? first : new Date(at(position))),
    value: VALUE_OF[type] ?? "$1::int",
    ddl: `CREATE TABLE events (k ${type}, tenant text DEFAULT 'a') PARTITION BY ${
      nesting === "list above"
        ? "LIST (tenant); CREATE TABLE events_a PARTITION OF events FOR VALUES IN ('a') PARTITION BY"
        : ""
    } RANGE (k); ${defaultPartition ? `CREATE TABLE rest PARTITION OF events${nesting === "list above" ? "_a" : ""} DEFAULT WITH (autovacuum_enabled = false)` : ""}`,
    spec: await parseTableSpec({
      name: "events",
      partitionBy,
      defaultPartition,
      partitionName,
      partitionTemplate,
      lockTimeout: "5 seconds",
    }),
    policy:
      policy &&
      parsePolicySpec({
        table: { name: "events" },
        ...limits,
        keep: length(keep),
        holds: hold === undefined ? [] : [{ from: at(hold), to: at(hold + 1) }],
        undoWindow: "0 seconds",
      }).policy,
  };
}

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

/** Node and PostgreSQL each bring their own zone rules, which may be of different years. */
async function agreeOnZone(db, timeZone = "UTC", clock) {
  const moments = [
    new Date("2001-01-01"),
    ...Array.from({ length: 80 }, (_, at) => clock(at / 2 - 14)),
  ];
  const readings = await db.column(
    "SELECT to_char(moment AT TIME ZONE $1, 'YYYY-MM-DD HH24:MI:SS') FROM unnest($2::timestamptz[]) moment",
    [timeZone, moments],
  );
  return moments.every(
    (moment, at) => moment.toLocaleString("sv-SE", { timeZone }) === readings[at],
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
      await both(async (db) => {
        await db.query(
          `DROP SCHEMA public CASCADE; CREATE SCHEMA public; DELETE FROM pgpartition.managed_table; ${ddl}`,
        );
        await db.query(
          "INSERT INTO pgpartition.managed_table (schema_name, table_name, spec, policy) VALUES ('public', 'events', $1, $2)",
          [spec, policy],
        );
      });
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
      ...seeded(Number(process.env.PGPARTITION_TEST_RUNS ?? 40)),
      examples: [[AT_THE_MARGIN]],
      endOnFailure: true,
    });
  },
  process.env.PGPARTITION_TEST_RUNS ? 0 : undefined,
);

async function dueForBoth(rest = {}, layout = {}) {
  const db = await createDatabase();
  await tableResource(db).up(events({ start: day(-3), ...layout }, rest));
  await policyResource(db).up({ keep: "3 days", undoWindow: "0 seconds" });
  await fillDays(db, -3, 0);
  return db;
}

test("writes pass while it waits for a reader, and other tables are served meanwhile", async () => {
  const db = await dueForBoth();
  await tableResource(db).up(events({}, { name: "other" }));
  const [reader, caller] = [await holdAsReader(db), await db.connect()];
  const writer = await startWriter(db, INSERT_EVENT, { lockTimeout: "500ms" });
  const run = keepAt(caller, inDays(1));
  await expect.poll(() => db.exists(partitionOf(3, "other")), { timeout: 20_000 }).toBe(true);
  expect(await db.exists(partitionOf(3))).toBe(false);
  await reader.release();
  await run;
  expect((await writer.stop()).errors).toEqual([]);
  expect([await db.exists(partitionOf(-3)), await db.exists(partitionOf(3))]).toEqual([
    false,
    true,
  ]);
});

test("a blocked or skipped run is journalled as that, with the holder", async () => {
  const db = await dueForBoth({ retryTimeout: "200 ms" });
  const reader = await holdAsReader(db);
  await expect(keepAt(db, inDays(1))).rejects.toThrow(`process ${reader.pid} (slow report)`);
  await reader.release();
  await (
    await db.connect()
  ).query("SELECT pg_advisory_lock(1885827188, id) FROM pgpartition.managed_table");
  await expect(keepAt(db, inDays(1))).rejects.toThrow(
    /another run is working on the table. It is held by process/,
  );
  expect(
    await db.column(
      "SELECT outcome FROM pgpartition.journal_run WHERE runner = 'keeper' ORDER BY id",
    ),
  ).toEqual(["blocked", "skipped"]);
});

test("it explains a call inside a transaction, and a cancelled call leaves no lock", async () => {
  const db = await dueForBoth();
  await expect(db.query("SET lock_timeout = '1s'; CALL pgpartition.maintain()")).rejects.toThrow(
    /cannot run inside a transaction/,
  );
  const [reader, caller] = [await holdAsReader(db), await db.connect()];
  await caller.query("SET statement_timeout = '300ms'");
  await expect(keepAt(caller, inDays(1))).rejects.toThrow(/statement timeout/);
  await reader.release();
  await keepAt(db, inDays(1));
  expect(await db.exists(partitionOf(3))).toBe(true);
});

test("it keeps the undo window, sweeps late rows, and follows the table's grants, whatever the session's settings", async () => {
  const db = await createDatabase();
  await tableResource(db).up(
    events(
      { start: day(-3), subpartitionBy: { type: "hash", columns: ["id"], modulus: 2 } },
      { lockTimeout: "3 seconds" },
    ),
  );
  const policy = await policyResource(db).up({ keep: "3 days", undoWindow: "5 days" });
  await fillDays(db, -3, 0);
  await fillDays(db, -40, -40, 700);
  await db.query("GRANT SELECT ON events TO PUBLIC");
  const [rows, caller] = [await fingerprint(db), await db.connect()];
  await caller.query(
    "SET timezone = 'Asia/Tokyo'; SET datestyle = 'SQL, DMY'; SET search_path = nowhere",
  );
  await keepAt(caller, inDays(2));
  expect([await db.count("events"), await db.count(partitionOf(-40))]).toEqual([20, 700]);
  expect(
    await db.value(`SELECT has_table_privilege('public', '${partitionOf(4)}_h1', 'SELECT')`),
  ).toBe(true);
  await policy.destroy();
  expect(await fingerprint(db)).toBe(rows);
});

test("beside a large default it makes the coming partitions behind a fence, and leaves the repair", async () => {
  const db = await createDatabase();
  await tableResource(db).up(events({}, { primaryKey: undefined }));
  await fillDays(db, -9, -9, 200_000);
  await keepAt(db, inDays(2));
  expect(
    await db.column(
      "SELECT summary FROM pgpartition.journal_step WHERE kind = 'fence-default' ORDER BY id",
    ),
  ).toHaveLength(3);
  expect([await db.exists(partitionOf(4)), await db.count("events_default")]).toEqual([
    true,
    200_000,
  ]);
});

test("it works through PgBouncer, analyzes the table when that is due, and prunes the journal", async (context) => {
  const db = await dueForBoth();
  await db.query(`DROP TABLE ${partitionOf(2)}; UPDATE pgpartition.managed_table SET created_at = now() - interval '2 days';
                  UPDATE pgpartition.journal_run SET started_at = now() - interval '31 days'`);
  await (await db.connect(await behindPgBouncer(context, db))).query("CALL pgpartition.maintain()");
  expect(await db.column("SELECT runner FROM pgpartition.journal_run")).toEqual(["keeper"]);
  expect(await db.count("pg_stats WHERE tablename = 'events' AND inherited")).toBe(3);
});

test.each([
  ["the keeper", (db) => db.query("CALL pgpartition.maintain()").catch(({ message }) => message)],
  [
    "the engine",
    async (db) =>
      JSON.stringify((await maintain({ connection: db.url })).tables.filter(({ error }) => error)),
  ],
])(
  "for %s, one broken table among fifty does not stop the rest, and check names it",
  async (_, run) => {
    const db = await createDatabase();
    await tableResource(db).up({
      columns: EVENT_COLUMNS,
      partitionBy: daily({ premake: 1 }),
      defaultPartition: false,
    });
    for (let at = 1; at <= 49; at += 1) {
      await db.query(`CREATE TABLE t${at} (LIKE events) PARTITION BY RANGE (created_at);
                    INSERT INTO pgpartition.managed_table (schema_name, table_name, spec) SELECT 'public', 't${at}', spec FROM pgpartition.managed_table LIMIT 1`);
    }
    await db.query(
      `UPDATE pgpartition.managed_table SET spec = jsonb_set(spec, '{template,onCreate}', '["SELECT 1 / 0"]') WHERE table_name = 't7'`,
    );
    expect(await run(db)).toMatch(/t7.*division by zero/);
    expect(await db.count("pgpartition.tables WHERE partitions = 2")).toBe(49);
    const { code, stdout } = await cli(db, "check");
    expect([code, stdout]).toEqual([
      2,
      expect.stringMatching(/^PGPARTITION CRITICAL - public.t7: [^\n]*\n$/),
    ]);
  },
);

test("it gives each new table of one pass a name of its own, across levels and for expired rows", async () => {
  const db = await createDatabase();
  const partitionBy = {
    type: "list",
    column: "note",
    partitions: { a: ["a"], b: ["b"] },
    subpartitionBy: daily(),
  };
  await tableResource(db).up({
    columns: EVENT_COLUMNS,
    partitionBy,
    partitionName: "part_{suffix}",
  });
  await policyResource(db).up({ keep: "3 days", action: "detach" });
  await db.query(
    "INSERT INTO events (created_at, note) SELECT now() - interval '9 days', unnest('{a,b}'::text[])",
  );
  await keepAt(db, inDays(1));
  expect(await db.count("pgpartition.partitions WHERE NOT attached")).toBe(2);
  // One under each of the two, and one under the list's default.
  expect(
    await db.count(`pgpartition.partitions WHERE partition_name ^@ '${partitionOf(3, "part")}'`),
  ).toBe(3);
});

test("it finds the foreign keys from and to a table, which set its order and share its lock budget", async () => {
  const db = await createDatabase();
  for (const name of ["a", "b", "c", "d"]) await tableResource(db).up(events({}, { name }));
  await db.query(`ALTER TABLE b ADD FOREIGN KEY (id, created_at) REFERENCES a;
    ALTER TABLE c ADD FOREIGN KEY (id, created_at) REFERENCES b`);
  expect(
    await db.column(`SELECT concat_ws(' ', pgpartition.foreign_key_count(name), pgpartition.referrer_depth(name))
      FROM unnest('{a,b,c,d}'::regclass[]) name`),
  ).toEqual(["1 2", "2 1", "1 0", "0 0"]);
});

test("it does not scan a large referring table under lock, and says so", async () => {
  const db = await dueForBoth({ lockTimeout: "10 ms" });
  await db.query(`
    CREATE TABLE notes AS SELECT id, created_at FROM ${partitionOf(0)}, generate_series(1, 100000);
    ALTER TABLE notes ADD FOREIGN KEY (id, created_at) REFERENCES events; ANALYZE`);
  await db.query(`CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
    CREATE TRIGGER pass BEFORE INSERT ON events FOR EACH ROW EXECUTE FUNCTION pass()`);
  await fillDays(db, 9, 9);
  await fillDays(db, -20, -20);
  await expect(keepAt(db, inDays(1))).rejects.toThrow(/would search/);
  expect(
    await db.value("SELECT error FROM pgpartition.journal_run ORDER BY id DESC LIMIT 1"),
  ).toMatch(/would search public.notes for rows that refer to it.*Index the foreign key/);
  expect([await db.count("events"), await db.count("events_default")]).toEqual([60, 20]);

  // On PostgreSQL 14 only a superuser could suspend the trigger.
  await db.query(`CREATE INDEX ON notes (created_at, id); DROP TRIGGER pass ON events;
    UPDATE pgpartition.managed_table SET spec = spec || '{"lockTimeoutMs": 1000}'`);
  await keepAt(db, inDays(1));
  expect([await db.count("events"), await db.count("events_default")]).toEqual([40, 0]);
});

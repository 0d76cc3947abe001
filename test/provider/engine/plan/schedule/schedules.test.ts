import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { check } from "../../../../../provider/engine";
import {
  longestGapMs,
  nextTime,
  parseCron,
  spellForPgCron,
} from "../../../../../provider/engine/model/spec/cron";
import { startCronServer } from "../../../../support/debian-server";
import { exampleProject } from "../../../../support/example";
import { policyResource, scheduleResource, tableResource } from "../../../../support/resources";
import { events, until } from "../../../../support/tables";
import { temporaryFolder } from "../../../../support/temporary-folder";
import { createDatabase } from "../../../../support/test-database";
import { INSERT_EVENT, startWriter } from "../../../../support/writer";

const HOUR = 3_600_000;

test.each([
  ["@hourly", 1],
  ["*/15 9-17 * * *", 15.25],
  ["0 0 * * mon-fri", 72],
  ["@monthly", 31 * 24],
  ["30 seconds", 1 / 120],
])("the longest gap of %s is %d hours", (cron, hours) => {
  expect(longestGapMs(parseCron(cron)) / HOUR).toBe(hours);
});

// The right side is what pg_cron's entry.c and ShouldRunTask make of the left.
test.each([
  ["0 0 * * fri-sun", "0 0 * * fri-7", [2, 3, 4, 9]],
  ["0 0 * * sun-sun", "0 0 * * sun-sun", [4, 11, 18, 25]],
  ["*/60 */24 */2 * mon", "0 0 */2 * mon", [5, 19, 9, 23]],
  ["0 0 1-3 * */2", "0 0 1-3 * */2", [3, 1, 3, 1]],
  ["0 0 2 * mon", "0 0 2 * mon", [2, 5, 12, 19]],
])("%s is %s to pg_cron, and the worker runs it on the same days", (cron, spelt, days) => {
  expect(spellForPgCron(parseCron(cron))).toBe(spelt);
  let time = new Date("2026-01-01T12:00Z");
  expect(days.map(() => (time = nextTime(cron, time)).getUTCDate())).toEqual(days);
});

test("a preview reports a table with no schedule, and one that its schedule cannot keep up with", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events());
  const warnings = async (...declared) =>
    (await table.preview(undefined, declared)).warnings.join();
  expect(await warnings()).toMatch(/Nothing is scheduled to maintain public.events/);
  expect(await warnings("@weekly")).toMatch(/7 days apart.*only 2 days ahead/);
  const schedule = scheduleResource(db);
  expect(
    (await schedule.preview({ schedule: "@weekly", runner: "worker" })).warnings.join(),
  ).toMatch(/public.events reach only/);
  await schedule.up({ schedule: "@daily", runner: "worker" });
  expect([await warnings(), await schedule.changes()]).toEqual(["", false]);
  expect(await schedule.refusal({ schedule: "@daily" })).toMatch(
    /pg_cron is not installed.*CREATE EXTENSION pg_cron.*runner: "worker"/,
  );
  expect(await schedule.refusal({ schedule: "hourly" })).toMatch(/not a cron schedule/);
});

/** pg_cron lives in `postgres`, and the table in a database of its own. */
async function withPgCron(context) {
  const server = await startCronServer(context);
  const db = await createDatabase(server.url);
  const home = await db.connect(server.url);
  await home.query("CREATE EXTENSION pg_cron");
  const grants = /run: (.*)/.exec(await scheduleResource(db).refusal({ schedule: "@daily" }))[1];
  await home.query(grants);
  const jobs = async () =>
    (await home.query("SELECT schedule, database, active FROM cron.job ORDER BY jobid")).rows;
  return { db, home, jobs };
}

test("a job that cannot log in, or would lack the role's rights, is reported with the remedy", async (context) => {
  const { db, home } = await withPgCron(context);
  await tableResource(db).up(events());
  const schedule = await scheduleResource(db).up({ schedule: "@daily" });
  // As pg_cron records it, which a real failure would take a minute to show.
  await home.query(`INSERT INTO cron.job_run_details (jobid, username, status, return_message)
    SELECT min(jobid), min(username), 'failed', 'connection failed' FROM cron.job`);
  const remedy = /connection failed.*cannot log in.*cron.use_background_workers/;
  expect((await schedule.preview()).warnings.join()).toMatch(remedy);
  expect((await check({ connection: db.url })).findings[0]).toMatchObject({
    status: "critical",
    message: expect.stringMatching(remedy),
  });

  const login = await db.createRole();
  await home.query(`ALTER ROLE ${login.name} NOINHERIT; GRANT ${db.owner.name} TO ${login.name};
    GRANT USAGE ON SCHEMA cron TO PUBLIC; GRANT EXECUTE ON FUNCTION cron.schedule_in_database TO PUBLIC`);
  const connection = { url: login.url, role: db.owner.name };
  expect(await scheduleResource(db).refusal({ schedule: "@daily", connection })).toMatch(
    /does not inherit.*ALTER ROLE \w+ INHERIT/,
  );
});

test("a preview says that pg_cron alone exports nothing", async (context) => {
  const { db } = await withPgCron(context);
  await tableResource(db).up(events());
  await scheduleResource(db).up({ schedule: "@daily" });
  const args = { keep: "30 days", archive: { url: pathToFileURL(temporaryFolder()).href } };
  expect((await policyResource(db).preview(args)).warnings.join()).toMatch(
    /pg_cron neither exports/,
  );
});

test("refresh notices a job that was disabled or removed, and destroy removes both jobs", async (context) => {
  const { db, home, jobs } = await withPgCron(context);
  const project = await exampleProject("pg-cron", db.url);
  expect(await project.run("up", "--yes")).toContain("SELECT cron.schedule_in_database(");
  const scheduled = await jobs();
  expect(scheduled).toEqual([
    { schedule: "*/15 * * * *", database: db.name, active: true },
    { schedule: "17 3 * * *", database: "postgres", active: true },
  ]);
  await project.run("preview", "--expect-no-changes");
  await home.query(
    "UPDATE cron.job SET active = false; DELETE FROM cron.job WHERE database = 'postgres'",
  );
  expect(await project.run("refresh", "--yes", "--skip-preview", "--diff")).toMatch(
    /which is disabled.*which is missing/,
  );
  await project.up();
  expect(await jobs()).toEqual(scheduled);

  await home.query(`INSERT INTO cron.job_run_details (command, username, end_time)
                    SELECT command, '${db.owner.name}', now() - age FROM unnest(ARRAY['CALL pgpartition.maintain()', 'theirs']) command, unnest('{1 day, 8 days}'::interval[]) age`);
  const prune = (await home.query("SELECT command FROM cron.job WHERE database = 'postgres'"))
    .rows[0].command;
  expect(
    (
      await (
        await db.connect(Object.assign(new URL(db.url), { pathname: "postgres" }).href)
      ).query(prune)
    ).rowCount,
  ).toBe(1);
  await project.run("destroy", "--yes", "--skip-preview");
  expect(await jobs()).toEqual([]);
});

test("under pg_cron alone, a table of 3-second partitions rolls forward and expires beneath a writer", async (context) => {
  const { db, home } = await withPgCron(context);
  const args = events(
    { interval: "3 seconds", premake: "75 seconds" },
    { defaultPartition: false },
  );
  const { state } = await tableResource(db).up(args);
  await policyResource(db).up({ keep: "9 seconds", undoWindow: "0 seconds" });
  await scheduleResource(db).up({ schedule: "* * * * *" });
  const writer = await startWriter(db, INSERT_EVENT, { lockTimeout: "500ms" });
  const { coveredUntil, partitions } = state.outputs;
  await until(() => db.count(`events WHERE created_at > '${coveredUntil}'`));

  expect((await writer.stop()).errors).toEqual([]);
  expect(await db.exists(partitions[0].name)).toBe(false);
  expect(
    (await home.query("SELECT FROM cron.job_run_details WHERE status = 'failed'")).rowCount,
  ).toBe(0);
  expect((await check({ connection: db.url })).status).not.toBe("critical");
});

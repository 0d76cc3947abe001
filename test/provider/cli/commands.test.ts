import { expect, test } from "vitest";
import { cli, startCli } from "../../support/cli";
import { STACK_TRACE } from "../../support/program";
import { policyResource, tableResource } from "../../support/resources";
import { day, events, fillDays, partitionOf } from "../../support/tables";
import { createDatabase } from "../../support/test-database";

async function managed() {
  const db = await createDatabase();
  await tableResource(db).up(events({ start: day(-3) }));
  await policyResource(db).up({ keep: "3 days", undoWindow: "0 seconds" });
  await fillDays(db, -3, 0);
  return db;
}

test("a dry run shows the plan for another time, and changes nothing", async () => {
  const db = await managed();
  const before = await db.relations();
  const { stdout } = await cli(db, "maintain", "--dry-run", "--at", `${day(2)}T12:00Z`);
  expect(stdout).toMatch(/2 partitions, 20 rows, .*DROPPED FOR GOOD/);
  expect(stdout).toContain(`ATTACH PARTITION public.${partitionOf(4)}`);
  expect(await db.relations()).toEqual(before);
});

test("status gives sizes, coverage and the next expiry, as text and as JSON", async () => {
  const db = await managed();
  expect((await cli(db, "status")).stdout).toMatch(
    new RegExp(`7 partitions.*40 rows[^]*next expiry +${partitionOf(-3)} at ${day(1)}`),
  );
  expect(
    JSON.parse((await cli(db, "status", "--json", "--table", "public.events")).stdout).tables,
  ).toMatchObject([
    { name: "events", rows: 40, coveredUntil: `${day(3)} 00:00:00+00`, overdue: false },
  ]);
});

test("a broken table fails the pass by name, and the others are still maintained", async () => {
  const db = await managed();
  await tableResource(db).up(events({}, { name: "broken" }));
  await db.query(`DROP TABLE broken, ${partitionOf(2)}`);
  const { code, stdout } = await cli(db, "maintain", "--json");
  expect(code).toBe(1);
  expect(JSON.parse(stdout).tables).toMatchObject([
    { name: "broken", outcome: "failed", error: expect.stringContaining("does not exist") },
    { name: "events", outcome: "changed" },
  ]);
});

test("mistakes end with their cause and remedy, and show no trace or password", async () => {
  const db = await managed();
  const wrong = db.url.replace(db.owner.password, "wrong-secret");
  for (const [args, message] of [
    [["status", "--table", "public.event"], /Did you mean "public.events"/],
    [["maintain", "--at", "2030-01-01"], /Add --dry-run/],
    [["maintain", "--dry-run", "--at", "soon"], /not a date/],
    [["status", "--url", wrong], /password/],
    [["status", `--urll=${wrong}`], /unknown option/],
  ]) {
    const { code, output } = await cli(db, ...args);
    expect([code, output]).toEqual([1, expect.stringMatching(message)]);
    expect(output).not.toMatch(STACK_TRACE);
    expect(output).not.toContain("wrong-secret");
  }
});

test("without a password it says where to put one, and exits", { timeout: 30_000 }, async () => {
  const db = await createDatabase();
  const url = db.url.replace(`:${db.owner.password}`, "");
  const { code, stderr } = await startCli({ DATABASE_URL: url, PGPASSFILE: "absent" }, "status")
    .finished;
  expect([code, stderr]).toEqual([1, expect.stringContaining("PGPASSWORD")]);
});

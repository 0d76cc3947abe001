import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { createProject, declare, previewOf, STACK_TRACE, writeProgram } from "../support/program";
import { policyResource, tableResource } from "../support/resources";
import { killTree } from "../support/run-process";
import { installStepGate } from "../support/step-gate";
import { daily, day, events, fillDays, partitionOf, until } from "../support/tables";
import { createDatabase } from "../support/test-database";
import { holdAsReader, INSERT_EVENT, startWriter } from "../support/writer";

const UP = ["up", "--yes", "--skip-preview"];

test("behind a reader of 5 s, no insert waits longer than the lock budget", async () => {
  const db = await createDatabase();
  const project = await createProject(db.url);
  const budget = { lockTimeout: "250 ms" };
  declare(project, events({ start: day(-5) }, budget));
  await project.up();
  await fillDays(db, -5, 0);
  const writer = await startWriter(db, INSERT_EVENT, { lockTimeout: "250ms" });
  const waiting = () =>
    db.count(
      "pg_locks l JOIN pg_class c ON c.oid = l.relation WHERE NOT granted AND relname ~ '^events'",
    );

  // First creation has to wait, then expiry.
  for (const policy of [undefined, { keep: "2 days", undoWindow: "0 seconds" }]) {
    const reader = await holdAsReader(db);
    declare(project, events({ start: day(-5), premake: 5 }, budget), policy);
    const up = project.up();
    await until(waiting);
    await sleep(5000);
    await reader.release();
    await up;
  }
  const { written, errors } = await writer.stop();
  expect(errors).toEqual([]);
  expect(await db.count("events")).toBe(30 + written);
  expect([await db.exists(partitionOf(-3)), await db.exists(partitionOf(5))]).toEqual([
    false,
    true,
  ]);
});

test("`up` killed again and again, or run twice at once, ends as one clean run does", async () => {
  const [clean, killed, raced] = [
    await createDatabase(),
    await createDatabase(),
    await createDatabase(),
  ];
  const [table, policy] = [events({ premake: 1 }), { keep: "30 days" }];
  await tableResource(clean).up(table);
  await policyResource(clean).up(policy);
  const projects = await Promise.all([killed, raced, raced].map(({ url }) => createProject(url)));
  for (const project of projects) declare(project, table, policy);

  const gate = await installStepGate(killed);
  let kills = 0;
  for (; ; kills += 1) {
    await gate.closeAfter(1);
    const run = projects[0].start(...UP);
    if (!(await gate.reached(run.finished))) break;
    await killTree(run.pid);
    await gate.cutConnections();
    await gate.open();
    await projects[0].run("cancel", "--yes");
  }
  await gate.remove();
  expect(kills).toBeGreaterThanOrEqual(3);
  expect(await killed.relations()).toEqual(await clean.relations());
  await projects[0].run("preview", "--expect-no-changes");

  // Two backends, since one would lock the second run out.
  await Promise.all(projects.slice(1).map((project) => project.up()));
  expect(await raced.relations()).toEqual(await clean.relations());
});

test.each(["config", "connection"])(
  "a password rotated in the %s works for refresh and destroy, and never shows",
  async (place) => {
    const db = await createDatabase();
    const project = await createProject();
    const url = db.url.replace(`:${db.owner.password}`, "");
    const connection =
      place === "connection"
        ? `{ url: "${url}", password: process.env.APP_PASSWORD }`
        : "undefined";
    writeProgram(
      project,
      `const table = new PartitionedTable("events", { ...${JSON.stringify(events())}, connection: ${connection} });
     new RetentionPolicy("events", { table, keep: "30 days", action: "drop" });`,
    );
    if (place === "config") await project.run("config", "set", "pgpartition:url", url);
    const use = async (password) => {
      await db.query(`ALTER ROLE CURRENT_USER PASSWORD '${password}'`);
      project.env.APP_PASSWORD = password;
      if (place === "config")
        await project.run("config", "set", "--secret", "pgpartition:password", password);
    };
    await use("hunter-one");
    const output = [await project.run("up", "--yes", "--diff")];
    await use("hunter-two");
    if (place === "connection") output.push(await project.up("--diff"));
    output.push(await project.run("refresh", "--yes", "--skip-preview", "--diff"));
    await use("hunter-three");
    if (place === "connection") project.env.PGPASSWORD = "hunter-three";
    output.push(await project.run("destroy", "--yes", "--skip-preview", "--diff"));

    expect(await db.exists("events")).toBe(false);
    const journal = await db.column("SELECT s::text FROM pgpartition.journal_step s");
    expect([...output, project.storedText(), ...journal].join("\n")).not.toContain("hunter-");
  },
);

test("bad input fails at preview with its cause and remedy, and changes nothing", async () => {
  const db = await createDatabase();
  const project = await createProject(db.url);
  const stranger = await db.createRole();
  const cases = [
    [
      events({}, { primarykey: ["id"] }),
      undefined,
      /unknown key "primarykey". Did you mean "primaryKey"/,
    ],
    [events(), { keep: "30" }, /"30" has no unit.*"30 days"/],
    [
      events({}, { partitionBy: daily({ column: "created" }) }),
      undefined,
      /no column "created". Did you mean|no column "created". Add it/,
    ],
    [events({}, { primaryKey: ["id"] }), undefined, /must include the partition key "created_at"/],
    [
      events({}, { connection: stranger.url }),
      undefined,
      /Run: GRANT USAGE, CREATE ON SCHEMA public/,
    ],
    [
      events({}, { connection: db.url.replace(db.owner.password, "wrong-secret") }),
      undefined,
      /password/,
    ],
    [
      events({ interval: "1 second", start: "2020-01-01" }),
      undefined,
      /10,000 new partitions.*Set a later/,
    ],
  ];
  for (const [table, policy, message] of cases)
    if (!policy) await expect(tableResource(db).up(table)).rejects.toThrow(message);
  // Pulumi shows any refusal in the same way, so it gets one of an argument and one of a login.
  for (const [table, policy, message] of [cases[1], cases[5]]) {
    declare(project, table, policy);
    const { code, output } = await project.attempt("preview");
    expect(output).toMatch(message);
    expect(code).not.toBe(0);
    expect(output).not.toMatch(STACK_TRACE);
    expect(output).not.toContain("wrong-secret");
  }
  writeProgram(
    project,
    `for (const name of ["a", "b"]) new PartitionedTable(name, ${JSON.stringify({ ...events(), name: "events" })});`,
  );
  expect(Object.values((await previewOf(project)).messages).join()).toMatch(
    /is for the same table/,
  );
  expect(await db.relations()).toEqual([]);
});

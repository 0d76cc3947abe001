import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { cli } from "../support/cli";
import { createProject, writeProgram } from "../support/program";
import { tableResource } from "../support/resources";
import { events } from "../support/tables";
import { createDatabase } from "../support/test-database";

const TABLE = JSON.stringify(events());

test("a policy that is retained, or left in another database, is named by the preview and the report", async () => {
  const [db, next] = [await createDatabase(), await createDatabase()];
  const project = await createProject();
  const write = (more = "") =>
    writeProgram(project, `const table = new PartitionedTable("events", ${TABLE}); ${more}`);
  const report = async () => {
    project.write(
      "preview.json",
      await project.attempt("preview", "--json").then(({ stdout }) => stdout),
    );
    return JSON.parse(
      (await cli(db, "report", "--json", path.join(project.folder, "preview.json"))).stdout,
    ).leftInForce;
  };
  project.env.DATABASE_URL = db.url;
  write(`new RetentionPolicy("events", { table, keep: "9 days", action: "drop" }, { retainOnDelete: true });
    new SqlTask("chore", { sql: "SELECT 1" });`);
  await project.up();

  write();
  const ending =
    /the retention policy of public.events in force.*unmanage --table public.events --only policy/;
  expect([...new Set((await project.up()).match(/warning: .* in force.*/g))]).toEqual([
    expect.stringMatching(ending),
  ]);

  expect(await report()).toEqual([expect.stringMatching(ending)]);
  project.env.DATABASE_URL = next.url;
  expect(await report()).toEqual([
    expect.stringContaining(`the layout of public.events was deployed to database "${db.name}"`),
  ]);
});

test("nothing of a stack gets into another's database, and a renamed one keeps its own", async () => {
  const [own, production] = [await createDatabase(), await createDatabase()];
  await tableResource(production, "organization/app/prod").up(events());
  const project = await createProject();
  const program = `new SqlTask("reset", { sql: "TRUNCATE events", repeat: "1 day" }); const table = new PartitionedTable("events", ${TABLE});`;
  writeProgram(project, program);
  project.env.DATABASE_URL = own.url;
  await project.up();

  project.env.DATABASE_URL = production.url;
  expect((await project.attempt("up", "--yes", "--skip-preview")).output).toContain(
    "belongs to the stack organization/app/prod",
  );
  expect(await production.count("pgpartition.task")).toBe(0);

  project.env.DATABASE_URL = own.url;
  await project.run("stack", "rename", "staging");
  writeProgram(
    project,
    `${program} new RetentionPolicy("events", { table, keep: "9 days", action: "drop" });`,
  );
  expect(await project.run("preview")).not.toMatch(/belongs to|in force/);
});

test("a saved plan applies when the program makes the database, and an unknown value spares no other table from a pack", async () => {
  const db = await createDatabase();
  const project = await createProject();
  Object.assign(project.env, { PULUMI_EXPERIMENTAL: "true", URL_TO_BE: db.url });
  fs.mkdirSync(path.join(project.folder, "pack"));
  project
    .write("pack/PulumiPolicy.yaml", "runtime: { name: nodejs, options: { typescript: false } }\n")
    .write("pack/package.json", '{ "name": "pack", "version": "1.0.0" }')
    .write(
      "pack/index.js",
      `require("pulumi-pgpartition/policy").partitionPolicyPack({ preset: "development", rules: { "safe-drop": { enforcementLevel: "advisory" } } });`,
    );
  writeProgram(
    project,
    `
    const provider = { create: async () => ({ id: "db", outs: { url: process.env.URL_TO_BE, keep: "9 days" } }) };
    const server = new (class extends pulumi.dynamic.Resource {})(provider, "db", { url: undefined, keep: undefined });
    const [table, other] = ["events", "other", "endless"].map((name) => new PartitionedTable(name, { ...${TABLE}, connection: server.url }));
    new RetentionPolicy("events", { table, keep: server.keep, action: "drop" });
    new RetentionPolicy("other", { table: other, keep: "9 days", action: "drop", archive: pulumi.secret(null) });`,
  );
  const judged = await project.run("preview", "--save-plan", "plan.json", "--policy-pack", "pack");
  expect(
    [
      /public.endless grows without limit/,
      /public.other drops partitions/,
      /public.(events|other) grows/,
    ].map((each) => each.test(judged)),
  ).toEqual([true, true, false]);
  await project.up("--plan", "plan.json");
  expect(await db.count("pgpartition.tables")).toBe(3);
});

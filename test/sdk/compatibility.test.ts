import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { installCatalog } from "../../provider/engine/database/install-catalog";
import { withDatabase } from "../../provider/engine/operations/connect";
import { cli } from "../support/cli";
import { emptyProject } from "../support/program";
import { CHECKOUT } from "../support/pulumi-project";
import { createDatabase } from "../support/test-database";
import { tofuProject } from "../support/tofu-project";

// A dump of an upgraded catalog has to load into a fresh one, so even their order counts.
const CATALOG_COLUMNS = `SELECT concat_ws(' ', table_name, column_name, udt_name, is_nullable) FROM information_schema.columns
  WHERE table_schema = 'pgpartition' AND table_name !~ '^rollup_counted_' ORDER BY table_name, ordinal_position`;

const FIXTURES = path.join(CHECKOUT, "test/fixtures");

const frozen = (format: string, name: string) =>
  gunzipSync(fs.readFileSync(path.join(FIXTURES, format, name))).toString();

test.each(fs.readdirSync(FIXTURES))(
  "the program, the state, the catalog and the archive of %s open whole",
  async (format) => {
    const db = await createDatabase();
    await (await db.connect()).query(frozen(format, "database.sql.gz"));
    const project = emptyProject().linkPackages();
    project.env.DATABASE_URL = db.url;
    project
      .write("Pulumi.yaml", "name: frozen\nruntime: nodejs\n")
      .write("package.json", '{ "name": "frozen", "main": "index.js" }')
      .write("index.js", fs.readFileSync(path.join(FIXTURES, format, "index.js"), "utf8"))
      .write("state.json", frozen(format, "state.json.gz"));
    await project.run("stack", "init", "dev");
    await project.run("stack", "import", "--file", "state.json");

    // Time has passed since, so some maintenance may be due.
    expect((await cli(db, "maintain")).code).toBe(0);
    const fresh = await createDatabase();
    await withDatabase(fresh.url, installCatalog);
    expect(await db.column(CATALOG_COLUMNS)).toEqual(await fresh.column(CATALOG_COLUMNS));
    // Later formats know where they were deployed, and this database is a copy.
    if (frozen(format, "state.json.gz").includes('"deployedTo"')) {
      const relations = await db.relations();
      expect(await project.up()).toContain("The connection has changed");
      expect(await db.relations()).toEqual(relations);
    }
    await project.run("preview", "--refresh", "--expect-no-changes");
    await db.query("CALL pgpartition.maintain()");
    expect([await db.count("ids"), await db.value("SELECT sum(hits) FROM monthly")]).toEqual([
      200,
      "3",
    ]);
    expect(
      (
        await cli(
          db,
          "restore",
          "--table",
          "ids",
          "--partition",
          "ids_p0",
          "--from",
          path.join(FIXTURES, format, "archive"),
        )
      ).code,
    ).toBe(0);
    // This runs the provider that the state holds. Without its policy, the table gets its detached partition back.
    await project.run("destroy", "--yes", "--skip-preview");
    expect([
      await db.count(`ids WHERE note = 'row "' || id || E'",\\n'`),
      await db.count("pgpartition.tables WHERE stack IS DISTINCT FROM 'terraform'"),
    ]).toEqual([400, 0]);
  },
);

test("the entry points export what is public, and nothing else", () => {
  const names = (entry) =>
    Object.keys(createRequire(import.meta.url)(path.join(CHECKOUT, "dist", entry)))
      .sort()
      .join(" ");
  const resources = "MaintenanceSchedule PartitionedTable RetentionPolicy Rollup SqlTask";
  expect(["sdk", "provider", "sdk/policy", "provider/engine"].map(names)).toEqual([
    resources,
    resources,
    "partitionPolicyPack",
    "PgPartitionError check history maintain restore status unmanage unpartition",
  ]);
});

test.for(
  fs
    .readdirSync(FIXTURES)
    .filter((format) => fs.existsSync(path.join(FIXTURES, format, "main.tf"))),
)("the configuration and the Terraform state of %s open whole", async (format, context) => {
  const db = await createDatabase();
  await (await db.connect()).query(frozen(format, "database.sql.gz"));
  const project = await tofuProject(context, { DATABASE_URL: db.url });
  project.write(fs.readFileSync(path.join(FIXTURES, format, "main.tf"), "utf8"));
  project.write(frozen(format, "terraform.tfstate.gz"), "terraform.tfstate");
  expect((await cli(db, "maintain")).code).toBe(0);
  await project.assertSettled();
  expect((await project.run("state", "list")).stdout.trim().split("\n")).toHaveLength(5);
});

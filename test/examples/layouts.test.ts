import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { exampleProject } from "../support/example";
import { createDatabase } from "../support/test-database";

test("multi-tenant", async () => {
  const db = await createDatabase();
  const project = await exampleProject("multi-tenant", db.url);
  expect(await project.run("up", "--yes")).not.toContain("warning");
  const homes = await db.column(
    "INSERT INTO orders (tenant, total) VALUES ('south', 1), ('new', 1) RETURNING tableoid::regclass::text",
  );
  expect(homes).toEqual(
    ["shops", "default"].map((name) =>
      expect.stringMatching(`^partitions.orders_${name}_\\d{4}_\\d\\d$`),
    ),
  );
  await project.run("preview", "--expect-no-changes");
});

test("layout-only", async () => {
  const db = await createDatabase();
  const project = await exampleProject("layout-only", db.url);
  await db.query(fs.readFileSync(path.join(project.folder, "migration.sql"), "utf8"));
  await project.up();
  await db.query("ALTER TABLE readings ADD unit text; CREATE INDEX ON readings (unit)");
  expect(
    await db.value(
      `INSERT INTO readings VALUES (1, ${Date.now()}, 0) RETURNING tableoid::regclass::text`,
    ),
  ).toMatch(/^readings_p\d{8}_h\d$/);
  await project.run("preview", "--refresh", "--expect-no-changes");
});

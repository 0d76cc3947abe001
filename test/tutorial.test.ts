import { expect, test } from "vitest";
import { followPage } from "./support/manual-page";
import { packInto } from "./support/packed";
import { emptyProject } from "./support/program";
import { requireTool } from "./support/require-tool";
import { createDatabase } from "./support/test-database";

test("the tutorial works as it is written, from a packed install", async (context) => {
  requireTool(context, "psql");
  const [db, project] = [await createDatabase(), emptyProject()];
  const printed = await followPage("tutorial.md", project, {
    PACKAGE: await packInto(project.root),
    DATABASE_URL: db.url,
    npm_config_prefer_offline: "true",
    npm_config_audit: "false",
  });
  const counts = printed.flatMap((output) => /count\s+-+\s+(\d+)/.exec(output)?.[1] ?? []);
  expect(counts.map(Number)).toEqual([expect.closeTo(9500, -3.1), 30_000]);
  expect(await db.exists("events")).toBe(false);
});

import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { exampleProject } from "../support/example";
import { emptyProject } from "../support/program";
import { CHECKOUT } from "../support/pulumi-project";
import { runProcess } from "../support/run-process";
import { partitionOf } from "../support/tables";
import { createDatabase } from "../support/test-database";

const PRODUCTION = ["--policy-pack", "policy/production"];

/** Runs the step "Report" of a workflow in examples/github-actions with bash, as a runner would. */
async function runWorkflow(project, file: string) {
  const workflow = fs.readFileSync(path.join(CHECKOUT, "examples/github-actions", file), "utf8");
  const script = /run: \|\n((?: {10}.*\n)+)/
    .exec(workflow)[1]
    .replace("--stack prod", "--stack dev")
    .replace("npx pgpartition", `node ${CHECKOUT}/dist/provider/cli/main.js`);
  project.write("report.md", "");
  const { code } = await runProcess("bash", ["-e", "-c", script], {
    cwd: project.folder,
    env: { ...project.env, GITHUB_STEP_SUMMARY: "report.md" },
  });
  return { code, report: fs.readFileSync(path.join(project.folder, "report.md"), "utf8") };
}

test("dev passes its own pack and not production's, and both workflows report on it", async () => {
  const db = await createDatabase();
  const project = await exampleProject("environments", db.url);
  const blocked = await project.attempt("preview", ...PRODUCTION);
  expect([blocked.code === 0, blocked.output]).toEqual([
    false,
    expect.stringMatching(/\[mandatory\].*(no-data-loss|verified-tls)/),
  ]);
  expect(await project.run("up", "--yes", "--policy-pack", "policy/development")).not.toMatch(
    /advisory|mandatory|warning/,
  );
  expect(await db.exists("traffic_by_hour")).toBe(true);

  expect(await runWorkflow(project, "drift.yml")).toEqual({
    code: 0,
    report: "## Partition changes\n\nNo changes.\n",
  });
  await db.query(`DROP TABLE ${partitionOf(1)}`);
  expect(await runWorkflow(project, "drift.yml")).toEqual({
    code: 2,
    report: expect.stringMatching(/create 1 partition[^]*<details>/),
  });
  project.write("index.ts", "export {};");
  expect(await runWorkflow(project, "preview.yml")).toEqual({
    code: 2,
    report: expect.stringMatching(
      /Data would be lost[^]*`delete` PartitionedTable `events`: `drop the table`/,
    ),
  });
});

test("while the connection is unknown, prod passes as it is, and each rule blocks what it is about", async () => {
  const project = emptyProject().copyExample("environments").linkPackages();
  await project.run("stack", "init", "prod");
  // The database is an output of a resource that does not exist yet.
  const original = fs.readFileSync(path.join(project.folder, "index.ts"), "utf8");
  const program = original
    .replace(
      "const archive",
      `class Server extends pulumi.dynamic.Resource {}
      const host = new Server({ create: () => Promise.resolve({ id: "127.0.0.1" }) }, "server", {}).id;
      const connection = { host, sslmode: "verify-full" as const };
      const archive`,
    )
    .replace("onDelete:", "connection, onDelete:")
    .replace(`runner: "worker"`, `runner: "worker", connection`);
  const previewWith = (source: string, ...flags) =>
    project.write("index.ts", source).attempt("preview", ...PRODUCTION, ...flags);
  expect(await previewWith(program)).toMatchObject({
    code: 0,
    output: expect.not.stringMatching(/advisory|mandatory/),
  });

  const blockedBy = async (source: string, ...flags) => {
    const { code, output } = await previewWith(source, ...flags);
    expect([code === 0, output]).toEqual([false, expect.not.stringContaining("advisory")]);
    return [
      ...new Set(Array.from(output.matchAll(/\[mandatory\] +(\S+)/g), ([, rule]) => rule)),
    ].sort();
  };
  const edited = (...changes) =>
    changes.reduce((text, [from, to]) => text.replace(from, to), program);
  expect(
    await blockedBy(
      edited(
        [`"14 days"`, "1"],
        ["takeOver:", `allowDataLoss: ["old"], takeOver:`],
        [`"verify-full"`, `"require"`],
        [`config.require("keep")`, `"29 days"`],
        [/archive: .*/, ""],
      ),
    ),
  ).toEqual(["coverage-ahead", "no-data-loss", "retention-range", "safe-drop", "verified-tls"]);
  expect(
    await blockedBy(
      edited([/new pgpartition.(RetentionPolicy|Maint)[^;]*;/g, ""], [`"daily"`, `"5 minutes"`]),
    ),
  ).toEqual(["partition-count", "retention-range", "retention-required", "schedule-required"]);

  project.write(
    "rules.json",
    JSON.stringify({
      "retention-range": { ranges: [{ table: "ev*", max: "1 year" }] },
      "no-data-loss": { except: ["public.events"] },
      "coverage-ahead": "disabled",
    }),
  );
  expect(
    await blockedBy(
      edited([`"14 days"`, "1"], ["takeOver:", `allowDataLoss: ["old"], takeOver:`]),
      "--policy-pack-config",
      "rules.json",
    ),
  ).toEqual(["retention-range"]);
});

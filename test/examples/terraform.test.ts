import fs from "node:fs";
import path from "node:path";
import { expect, inject, test } from "vitest";
import { CHECKOUT } from "../support/pulumi-project";
import { runProcess, succeed } from "../support/run-process";
import { temporaryFolder } from "../support/temporary-folder";
import { createDatabase } from "../support/test-database";
import { tofuProject } from "../support/tofu-project";

const read = (file: string) => fs.readFileSync(path.join(CHECKOUT, file), "utf8");

test("the Terraform example is the guide's, and its workflow reports its plan", async (context) => {
  const db = await createDatabase();
  const folder = temporaryFolder();
  expect(read("docs/terraform.md")).toContain(read("examples/terraform/main.tf"));
  fs.cpSync(path.join(CHECKOUT, "examples/terraform"), folder, { recursive: true });
  const env = { DATABASE_URL: db.url };
  const project = await tofuProject(context, env, folder);

  fs.mkdirSync(path.join(folder, "node_modules/.bin"), { recursive: true });
  fs.symlinkSync(
    path.join(CHECKOUT, "dist/provider/cli/main.js"),
    path.join(folder, "node_modules/.bin/pgpartition"),
  );
  const [, script] = /run: \|\n([^]*?)\n {6}- /.exec(read("examples/github-actions/tofu-plan.yml"));
  const PATH = `${inject("tofuFolder")}${path.delimiter}${process.env.PATH}`;
  await succeed(
    runProcess("bash", ["-e", "-c", script], {
      cwd: folder,
      env: { ...env, PATH, TF_CLI_CONFIG_FILE: "/dev/null" },
    }),
  );
  expect(fs.readFileSync(path.join(folder, "report.md"), "utf8")).toContain(
    "3 changes. No data is lost.",
  );

  await project.apply();
  expect(await db.partitions("events")).toHaveLength(16);
});

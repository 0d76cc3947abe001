import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { packInto } from "../support/packed";
import { emptyProject } from "../support/program";
import { CHECKOUT } from "../support/pulumi-project";
import { runProcess, succeed } from "../support/run-process";
import { events } from "../support/tables";
import { createDatabase } from "../support/test-database";

const run = (cwd, command, ...args) => succeed(runProcess(command, args, { cwd }));
// npm installs all development dependencies, and builds the package, in a clone of its own.
const INSTALLING = { timeout: 900_000 };
const PULUMI = "@pulumi/pulumi@3.248.0";

/** The quickstart in a folder outside the checkout, with no dependencies yet. */
function quickstart() {
  return emptyProject().copyExample("quickstart").write("package.json", '{ "name": "quickstart" }');
}

async function deploy(project) {
  const db = await createDatabase();
  await project.run("stack", "init", "dev");
  await project.run("config", "set", "--secret", "pgpartition:url", db.url);
  await project.run("up", "--yes");
  expect(await db.partitions("events")).toHaveLength(16);
  return db;
}

test("from `npm pack`, under pnpm: TypeScript with Pulumi's own compiler, ESM, the command, and an upgrade", async () => {
  const project = quickstart();
  const pnpm = (...args) =>
    run(
      project.folder,
      process.execPath,
      path.join(CHECKOUT, "node_modules/pnpm/bin/pnpm.cjs"),
      ...args,
    );
  await pnpm("add", "--prefer-offline", PULUMI, await packInto(project.root));
  const db = await deploy(project);
  expect((await pnpm("exec", "pgpartition", "status", "--url", db.url)).stdout).toContain(
    "public.events",
  );

  // A later release whose stub differs, and so does the code that Pulumi stores.
  const stub = fs.realpathSync(
    path.join(project.folder, "node_modules/pulumi-pgpartition/dist/sdk/provider-stub.js"),
  );
  const source = fs.readFileSync(stub, "utf8");
  fs.rmSync(stub);
  fs.writeFileSync(stub, source.replaceAll("load", "loadUpgraded"));
  await project.run("preview", "--expect-no-changes");

  fs.rmSync(path.join(project.folder, "index.ts"));
  project.write("package.json", '{ "name": "quickstart", "type": "module", "main": "index.js" }');
  project.write(
    "index.js",
    `import { PartitionedTable } from "pulumi-pgpartition";
     import { status } from "pulumi-pgpartition/engine";
     new PartitionedTable("more", ${JSON.stringify(events())});
     export const engine = typeof status;`,
  );
  expect(await project.up()).toMatch(/engine *: "function"/);
  expect([await db.exists("events"), await db.exists("more")]).toEqual([false, true]);
});

test(
  "from a git URL, under npm, with type checking on, and with the newest Pulumi SDK on Node 24",
  INSTALLING,
  async () => {
    const project = quickstart();
    const repository = path.join(project.root, "repository");
    const skipped = ["node_modules", "dist", ".git"];
    fs.cpSync(CHECKOUT, repository, {
      recursive: true,
      filter: (file) => !skipped.includes(path.basename(file)),
    });
    await run(repository, "git", "init", "--quiet");
    await run(repository, "git", "add", ".");
    await run(
      repository,
      "git",
      "-c",
      "user.name=test",
      "-c",
      "user.email=test@example.invalid",
      "commit",
      "--quiet",
      "-m",
      "Copy",
    );
    await run(
      project.folder,
      "npm",
      "install",
      "--no-audit",
      "@pulumi/pulumi@3",
      "node@24",
      "typescript@5",
      "@types/node@20",
      `git+file://${repository}`,
    );
    const options = {
      strict: true,
      target: "es2020",
      module: "commonjs",
      moduleResolution: "node",
      skipLibCheck: true,
    };
    project.write(
      "tsconfig.json",
      JSON.stringify({ compilerOptions: options, files: ["index.ts"] }),
    );
    await run(project.folder, "npx", "--no-install", "tsc", "--noEmit");
    project.env.PATH = [path.join(project.folder, "node_modules/.bin"), project.env.PATH].join(
      path.delimiter,
    );
    fs.appendFileSync(
      path.join(project.folder, "index.ts"),
      "export const node = process.version;",
    );
    await deploy(project);
    expect(await project.run("stack", "output", "node")).toMatch(/^v24\./);
  },
);

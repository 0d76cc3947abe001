import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { tofuFolder } from "../support/tofu-cli/tofu-folder";
import { initProject } from "../support/tofu-init";
import { atADistance } from "./distance";
import { setTimeout as sleep } from "node:timers/promises";
import { pulumiFolder } from "../support/pulumi-cli/pulumi-folder";
import { PulumiProject } from "../support/pulumi-project";
import { compare, createDatabase, daily, show, target, timed } from "./harness";

async function deployed(url: string, body: string, env = {}) {
  const project = new PulumiProject(await pulumiFolder()).linkPackages();
  Object.assign(project.env, env);
  process.on("exit", () => project.remove());
  project
    .write("Pulumi.yaml", "name: bench\nruntime: nodejs\n")
    .write("package.json", '{ "name": "bench", "main": "index.js" }')
    .write("index.js", body);
  await project.run("stack", "init", "bench");
  project.env.DATABASE_URL = url;
  await project.up();
  return project;
}

/** 100 resources that cost only what Pulumi spends on these inputs and outputs. */
function doingNothing(url: string, inputs = {}, outputs = {}) {
  const plain = (values) => JSON.stringify({ ...values, __provider: undefined });
  return deployed(
    url,
    `const { dynamic } = require("@pulumi/pulumi");
    const provider = { create: async () => ({ id: "id", outs: JSON.parse(process.env.OUTPUTS) }) };
    const declared = Object.fromEntries(Object.keys(${plain(outputs)}).map((key) => [key, undefined]));
    for (let at = 0; at < 100; at += 1) new dynamic.Resource(provider, "r" + at, { ...declared, ...${plain(inputs)} });`,
    { OUTPUTS: plain(outputs) },
  );
}

/** The same tables in HCL, in a database of their own. */
async function applied(url: string) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "pgpartition-bench-"));
  process.on("exit", () => fs.rmSync(folder, { recursive: true }));
  const project = await initProject(path.join(await tofuFolder(), "tofu"), folder, {
    DATABASE_URL: url,
  });
  project.write(`resource "pgpartition_table" "all" {
    count = 100
    name = "t\${count.index}"
    columns = [{ name = "id", type = "bigint" }, { name = "created_at", type = "timestamptz", default = "now()" }]
    primary_key = ["id", "created_at"]
    partition_by = { type = "time", column = "created_at", interval = "1 day", start = "${daily(46).start}" }
  }
  resource "pgpartition_maintenance_schedule" "hourly" {
    schedule = "@hourly"
    runner = "worker"
  }`);
  await project.apply();
  return project;
}

export async function preview(server: string) {
  const db = await createDatabase(server, "preview");
  const table = {
    columns: [
      { name: "id", type: "bigint" },
      { name: "created_at", type: "timestamptz", default: "now()" },
    ],
    primaryKey: ["id", "created_at"],
    partitionBy: daily(46),
  };
  const tables = await deployed(
    db.url,
    `const { MaintenanceSchedule, PartitionedTable } = require("pulumi-pgpartition");
    for (let at = 0; at < 100; at += 1) new PartitionedTable("t" + at, ${JSON.stringify(table)});
    new MaintenanceSchedule("hourly", { schedule: "@hourly", runner: "worker" });`,
  );
  const { resources } = JSON.parse((await tables.attempt("stack", "export")).stdout).deployment;
  const state = resources.find(({ urn }) => urn.endsWith("::t0"));
  const empty = await doingNothing(db.url);
  const lookalikes = await doingNothing(db.url, state.inputs, state.outputs);
  const other = await createDatabase(server, "plan");
  const inHcl = await applied(other.url);
  const far = await atADistance(db.url, 20);
  for (const each of [db, other]) await each.settle();

  let connections = 0;
  const run =
    (project, url = db.url) =>
    async () => {
      project.env.DATABASE_URL = url;
      let done = false;
      const watching = (async () => {
        for (; !done; await sleep(100))
          connections = Math.max(
            connections,
            await db.count(
              "pg_stat_activity WHERE datname = current_database() AND application_name = 'pgpartition'",
            ),
          );
      })();
      const time = await timed(() => project.run("preview", "--expect-no-changes")).finally(
        () => (done = true),
      );
      await watching;
      return time;
    };
  const times = await compare(5, {
    "100 empty dynamic resources": run(empty),
    "100 with a table's inputs and outputs": run(lookalikes),
    "100 tables of 51 partitions": run(tables),
    "the same, 20 ms away": run(tables, far),
    "the same by `tofu plan`, near": () => timed(inHcl.assertSettled),
  });
  show(times);
  const [, equal, near, distant, planned] = Object.values(times);
  target("tables / equal inputs", near / equal, "<=", 1.3);
  target("far / near", distant / near, "<=", 1.3);
  target("tofu plan / pulumi preview", planned / near, "<=", 1);
  target("connections", connections, "<=", 8);
  target("kB of state for one table", JSON.stringify(state).length / 1024, "<=", 20);
  for (const each of [db, other]) await each.drop();
}

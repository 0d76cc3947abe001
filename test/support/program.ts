import { inject, onTestFinished } from "vitest";
import { PulumiProject } from "./pulumi-project";

export function emptyProject() {
  const project = new PulumiProject(inject("pulumiFolder"));
  onTestFinished(() => project.remove());
  return project;
}

/** A JavaScript project with the stack `dev`, whose config points at `url` if one is given. */
export async function createProject(url?: string) {
  const project = emptyProject().linkPackages();
  project.write(
    "Pulumi.yaml",
    "name: app\nruntime: { name: nodejs, options: { typescript: false } }\n",
  );
  project.write("package.json", '{ "name": "app", "main": "index.js" }');
  await project.run("stack", "init", "dev");
  if (url) await project.run("config", "set", "--secret", "pgpartition:url", url);
  return project;
}

export function writeProgram(project: PulumiProject, body: string) {
  project.write(
    "index.js",
    `const pulumi = require("@pulumi/pulumi");
     const { MaintenanceSchedule, PartitionedTable, RetentionPolicy, Rollup, SqlTask } = require("pulumi-pgpartition");
     ${body}`,
  );
}

/** A program with one table and, if `policy` is given, its retention. */
export function declare(project: PulumiProject, table, policy?, resourceName = "events") {
  const name = JSON.stringify(resourceName);
  const retention = `new RetentionPolicy(${name}, { table, action: "drop", ...${JSON.stringify(policy)} });`;
  writeProgram(
    project,
    `const table = new PartitionedTable(${name}, ${JSON.stringify(table)}); ${policy ? retention : ""}`,
  );
}

/** A preview's operations and messages, each under the type and name of its resource. */
export async function previewOf(project: PulumiProject, ...args: string[]) {
  const { stdout, code } = await project.attempt("preview", "--json", ...args);
  const { steps = [], diagnostics = [] } = JSON.parse(stdout);
  const label = (urn = "") => urn.replace(/^.*:(\w+)::(.*)$/, "$1 $2");
  const messages = {};
  for (const { urn, message } of diagnostics)
    messages[label(urn)] = (messages[label(urn)] ?? "") + message;
  return {
    code,
    messages,
    operations: Object.fromEntries(steps.map(({ urn, op }) => [label(urn), op])),
  };
}

export const STACK_TRACE = /^\s+at .*:\d+:\d+\)?$/m;

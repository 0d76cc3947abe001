import fs from "node:fs";
import path from "node:path";
import { startCli } from "./cli";
import { startProcess, succeed } from "./run-process";

export const PREAMBLE = `terraform {
  required_providers {
    pgpartition = { source = "terraform.local/local/pgpartition" }
  }
}
`;

/** A root module in `folder`, with the provider installed. `program` is the CLI's path. */
export async function initProject(program: string, folder: string, env = {}) {
  const start = (...args: string[]) =>
    startProcess(program, args, {
      cwd: folder,
      env: {
        CHECKPOINT_DISABLE: "1",
        TF_CLI_CONFIG_FILE: "/dev/null",
        TF_CLI_ARGS: "-no-color",
        TF_INPUT: "0",
        ...env,
      },
    });
  const run = (...args: string[]) => start(...args).finished;
  const write = (hcl: string, file = "main.tf") => fs.writeFileSync(path.join(folder, file), hcl);
  if (!fs.readdirSync(folder).some((file) => file.endsWith(".tf"))) write(PREAMBLE, "versions.tf");
  await succeed(startCli({}, "terraform-plugin", path.join(folder, "plugins")).finished);
  await succeed(run("init", "-plugin-dir=plugins"));

  return {
    folder,
    start,
    run,
    write,
    apply: async (...args: string[]) =>
      (await succeed(run("apply", "-auto-approve", ...args))).output,
    /** Throws unless the plan is empty. */
    assertSettled: () => succeed(run("plan", "-detailed-exitcode")),
    /** What `pgpartition report --fail-on data-loss` makes of the plan. */
    async report(...args: string[]) {
      write((await run("plan", "-json", ...args)).stdout, "plan.json");
      return startCli({}, "report", "--fail-on", "data-loss", path.join(folder, "plan.json"))
        .finished;
    },
  };
}

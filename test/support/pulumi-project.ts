import fs from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { startProcess, succeed } from "./run-process";

export const CHECKOUT = path.join(import.meta.dirname, "../..");

/** A Pulumi project in a temporary folder, with a local backend and no network. */
export class PulumiProject {
  readonly root = fs.realpathSync(fs.mkdtempSync(path.join(tmpdir(), "pgpartition-project-")));
  readonly folder = path.join(this.root, "project");
  readonly env: Record<string, string>;

  constructor(private readonly cliFolder: string) {
    for (const name of ["project", "state", "home"]) fs.mkdirSync(path.join(this.root, name));
    this.env = {
      PATH: [cliFolder, process.env.PATH].join(path.delimiter),
      PULUMI_BACKEND_URL: `file://${path.join(this.root, "state")}`,
      PULUMI_HOME: path.join(this.root, "home"),
      PULUMI_CONFIG_PASSPHRASE: "for tests only",
      PULUMI_SKIP_UPDATE_CHECK: "true",
      PULUMI_DISABLE_AUTOMATIC_PLUGIN_ACQUISITION: "true",
    };
  }

  copyExample(name: string) {
    fs.cpSync(path.join(CHECKOUT, "examples", name), this.folder, {
      recursive: true,
      filter: (source) => path.basename(source) !== "node_modules",
    });
    return this;
  }

  /** Stands in for `npm install`: the package resolves to this checkout's build. */
  linkPackages() {
    for (const [name, target] of [
      ["pulumi-pgpartition", CHECKOUT],
      ...["@pulumi/pulumi", "@pulumi/policy"].map((name) => [
        name,
        path.join(CHECKOUT, "node_modules", name),
      ]),
    ]) {
      const link = path.join(this.folder, "node_modules", name);
      fs.mkdirSync(path.dirname(link), { recursive: true });
      fs.symlinkSync(target, link, "junction");
    }
    // Types are checked once, by the test of the docs, and not by every command.
    this.env.PULUMI_NODEJS_TRANSPILE_ONLY = "true";
    return this;
  }

  write(file: string, content: string) {
    fs.writeFileSync(path.join(this.folder, file), content);
    return this;
  }

  start(...args: string[]) {
    return startProcess(
      path.join(this.cliFolder, "pulumi"),
      [...args, "--non-interactive", "--color=never"],
      {
        cwd: this.folder,
        env: this.env,
      },
    );
  }

  /** Runs a command that may fail. */
  attempt(...args: string[]) {
    return this.start(...args).finished;
  }

  /** Runs a command that must succeed, and returns what it printed. */
  async run(...args: string[]) {
    return (await succeed(this.attempt(...args))).output;
  }

  up(...args: string[]) {
    return this.run("up", "--yes", "--skip-preview", ...args);
  }

  /** All that the backend and the stack's config file hold. */
  storedText() {
    const state = path.join(this.root, "state");
    const files = [
      ...fs.readdirSync(state, { recursive: true }).map((file) => path.join(state, String(file))),
      ...fs
        .readdirSync(this.folder)
        .filter((file) => file.startsWith("Pulumi."))
        .map((file) => path.join(this.folder, file)),
    ];
    return files
      .filter((file) => fs.statSync(file).isFile())
      .map((file) => fs.readFileSync(file, "utf8"))
      .join("\n");
  }

  remove() {
    fs.rmSync(this.root, { recursive: true, force: true });
  }
}

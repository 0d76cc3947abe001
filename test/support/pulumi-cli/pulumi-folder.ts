import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { cacheRoot } from "../cache";

const VERSION = "3.248.0";

/** The folder that holds a working `pulumi`: the one on PATH, else built with Go, else downloaded. */
export async function pulumiFolder() {
  const built = path.join(cacheRoot, `pulumi-${VERSION}`);
  const installed = folderOnPath("pulumi");
  if (installed && installed !== built) return installed;
  if (!fs.existsSync(path.join(built, "pulumi"))) {
    if (!folderOnPath("go")) return download();
    await build(built);
  }
  await writeLaunchers(built);
  return built;
}

function folderOnPath(command: string) {
  const names = [command, `${command}.exe`];
  return (process.env.PATH ?? "")
    .split(path.delimiter)
    .find((folder) => folder && names.some((name) => fs.existsSync(path.join(folder, name))));
}

async function download() {
  const { PulumiCommand } = await import("@pulumi/pulumi/automation/index.js");
  const root = path.join(cacheRoot, `pulumi-${VERSION}-official`);
  console.error(`Downloading the Pulumi CLI ${VERSION}...`);
  await PulumiCommand.install({ root });
  return path.join(root, "bin");
}

async function build(folder: string) {
  console.error(`Building the Pulumi CLI ${VERSION} with Go, once: about 5 minutes on 2 cores.`);
  fs.mkdirSync(folder, { recursive: true });
  const partial = path.join(folder, `pulumi.${process.pid}`);
  const go = spawn(
    "go",
    [
      "build",
      "-v",
      "-trimpath",
      "-buildvcs=false",
      `-ldflags=-X github.com/pulumi/pulumi/sdk/v3/go/common/version.Version=v${VERSION}`,
      `-o=${partial}`,
      "github.com/pulumi/pulumi/pkg/v3/cmd/pulumi",
    ],
    {
      cwd: import.meta.dirname,
      env: { ...process.env, CGO_ENABLED: "0" },
      stdio: ["ignore", 2, "pipe"],
    },
  );
  let log = "";
  go.stderr.on("data", (chunk) => (log += chunk));
  const started = Date.now();
  const progress = setInterval(() => {
    const seconds = Math.round((Date.now() - started) / 1000);
    console.error(`  ${seconds} s: ${log.split("\n").length - 1} packages fetched or compiled`);
  }, 15_000);
  const [status] = await once(go, "close").finally(() => clearInterval(progress));
  if (status !== 0) {
    throw new Error(
      `The Pulumi CLI did not build. Install Go 1.25.11 or later, or put pulumi on PATH.\n${log.slice(-2000)}`,
    );
  }
  fs.renameSync(partial, path.join(folder, "pulumi"));
}

// The launchers name no checkout, so several checkouts can share the folder.
async function writeLaunchers(folder: string) {
  const { default: ts } = await import("typescript");
  for (const [launcher, source] of [
    ["pulumi-language-nodejs", "language-host.ts"],
    ["pulumi-resource-pulumi-nodejs", "dynamic-provider-host.ts"],
  ]) {
    const { outputText } = ts.transpileModule(
      fs.readFileSync(path.join(import.meta.dirname, source), "utf8"),
      {
        compilerOptions: {
          esModuleInterop: true,
          module: ts.ModuleKind.CommonJS,
          target: ts.ScriptTarget.ES2022,
        },
      },
    );
    const partial = path.join(folder, `${launcher}.${process.pid}`);
    fs.writeFileSync(partial, `#!/usr/bin/env node\n${outputText}`, { mode: 0o755 });
    fs.renameSync(partial, path.join(folder, launcher));
  }
  fs.writeFileSync(path.join(folder, "package.json"), '{ "type": "commonjs" }\n');
}

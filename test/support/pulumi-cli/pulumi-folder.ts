import fs from "node:fs";
import path from "node:path";
import { cacheRoot } from "../cache";
import { goBuild } from "../go-build";
import { folderOnPath } from "../require-tool";

const VERSION = "3.248.0";

/** The folder that holds a working `pulumi`: the one on PATH, else built with Go, else downloaded. */
export async function pulumiFolder() {
  const built = path.join(cacheRoot, `pulumi-${VERSION}`);
  const installed = folderOnPath("pulumi");
  if (installed && installed !== built) return installed;
  if (!fs.existsSync(path.join(built, "pulumi"))) {
    if (!folderOnPath("go")) return download();
    await goBuild({
      cwd: import.meta.dirname,
      main: "github.com/pulumi/pulumi/pkg/v3/cmd/pulumi",
      stamp: `github.com/pulumi/pulumi/sdk/v3/go/common/version.Version=v${VERSION}`,
      program: path.join(built, "pulumi"),
    });
  }
  await writeLaunchers(built);
  return built;
}

async function download() {
  const { PulumiCommand } = await import("@pulumi/pulumi/automation/index.js");
  const root = path.join(cacheRoot, `pulumi-${VERSION}-official`);
  console.error(`Downloading the Pulumi CLI ${VERSION}...`);
  await PulumiCommand.install({ root });
  return path.join(root, "bin");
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

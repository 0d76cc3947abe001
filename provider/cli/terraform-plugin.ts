import { Command } from "commander";
import { mkdirSync, realpathSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { PgPartitionError } from "../engine/model/error";
import { PROVIDER_SOURCE } from "../resources/hcl-names";
import { print } from "./output";
import { PACKAGE_FOLDER, VERSION } from "./package";

const PLATFORMS = ["linux_amd64", "linux_arm64", "darwin_amd64", "darwin_arm64"];

/** Says where the package is, from the plugin folder. No lock file has a hash of it. */
const POINTER = "pgpartition-package";

// A lock file has a hash of this, so it is the same on every machine. If the plugin folder was
// copied, it finds the package from the working folder or from the command on PATH.
const LAUNCHER = `#!/bin/sh
exec node -e '
const fs = require("fs"), path = require("path");
const [, launcher, command] = process.argv;
const folder = path.resolve(fs.realpathSync(launcher), "../../../../../..");
const main = [
  () => path.resolve(folder, fs.readFileSync(path.join(folder, "${POINTER}"), "utf8").trim()),
  () => path.dirname(require.resolve("pulumi-pgpartition/package.json", { paths: [".", folder] })),
  () => path.resolve(fs.realpathSync(command), "../../../.."),
].flatMap((find) => {
  try {
    const isSame = require(path.join(find(), "package.json")).version === "${VERSION}";
    return isSame ? [require.resolve(path.join(find(), "dist/provider/terraform/main.js"))] : [];
  } catch {
    return [];
  }
})[0];
if (main) require(main);
else console.log("pulumi-pgpartition ${VERSION} is not installed here. Install it, and run: pgpartition terraform-plugin DIR");
' "$0" "$(command -v pgpartition)"
`;

export function terraformPluginCommand(): Command {
  return new Command("terraform-plugin")
    .description("write the Terraform and OpenTofu provider into a folder")
    .argument("<folder>", "for `init -plugin-dir`, or a filesystem mirror")
    .action((folder: string) => {
      try {
        for (const platform of PLATFORMS) {
          const home = join(folder, PROVIDER_SOURCE, VERSION, platform);
          mkdirSync(home, { recursive: true });
          writeFileSync(join(home, `terraform-provider-pgpartition_v${VERSION}`), LAUNCHER, {
            mode: 0o755,
          });
        }
        writeFileSync(join(folder, POINTER), `${relative(realpathSync(folder), PACKAGE_FOLDER)}\n`);
      } catch (cause) {
        throw new PgPartitionError(
          "storage",
          `Could not write to ${folder} (${(cause as NodeJS.ErrnoException).code ?? ""}). Name a folder that you may write to.`,
          { cause },
        );
      }
      print(`Wrote ${PROVIDER_SOURCE} ${VERSION}. Next, run: tofu init -plugin-dir=${folder}`);
    });
}

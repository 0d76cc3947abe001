import fs from "node:fs";
import path from "node:path";
import { cacheRoot } from "../cache";
import { goBuild } from "../go-build";
import { folderOnPath } from "../require-tool";

const VERSION = "1.12.6";

/** The folder that holds `tofu`: the one on PATH, else built with Go. Nothing without either. */
export async function tofuFolder() {
  const built = path.join(cacheRoot, `tofu-${VERSION}`);
  const found =
    folderOnPath("tofu") ?? (fs.existsSync(path.join(built, "tofu")) ? built : undefined);
  if (found || !folderOnPath("go")) return found;
  await goBuild({
    cwd: import.meta.dirname,
    main: "github.com/opentofu/opentofu/cmd/tofu",
    stamp: "github.com/opentofu/opentofu/version.dev=no",
    program: path.join(built, "tofu"),
  });
  return built;
}

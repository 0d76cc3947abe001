import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { cacheRoot } from "./cache";
import { CHECKOUT } from "./pulumi-project";
import { skipUnlessCi } from "./require-tool";

const COMMIT = "b55661b";

/** The folder of the first release, built once from this repository's history. */
export function firstRelease(context) {
  const folder = path.join(cacheRoot, `release-${COMMIT}`);
  const modules = path.join(folder, "node_modules");
  if (spawnSync("git", ["cat-file", "-e", COMMIT], { cwd: CHECKOUT }).status !== 0)
    skipUnlessCi(context, `this clone lacks the commit ${COMMIT}`);
  fs.mkdirSync(folder, { recursive: true });
  fs.rmSync(modules, { force: true });
  fs.symlinkSync(path.join(CHECKOUT, "node_modules"), modules, "junction");
  if (!fs.existsSync(path.join(folder, "dist/provider/engine/catalog/routines/views.sql"))) {
    const input = execFileSync("git", ["archive", COMMIT], { cwd: CHECKOUT, maxBuffer: 2 ** 28 });
    execFileSync("tar", ["-x"], { cwd: folder, input });
    execFileSync(process.execPath, ["scripts/build.mjs"], { cwd: folder });
  }
  return folder;
}

// Compiles the package into dist/. It is also `prepare`, which an install from a git URL runs.
import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { describeArguments } from "./describe-arguments.mjs";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
rmSync("dist", { recursive: true, force: true });

const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
const compile = spawnSync(process.execPath, [tsc], { stdio: ["ignore", 2, 2] });
if (compile.status !== 0) process.exit(compile.status ?? 1);

cpSync("provider", "dist/provider", { recursive: true, filter: (file) => !file.endsWith(".ts") });
writeFileSync("dist/provider/terraform/descriptions.json", JSON.stringify(describeArguments()));
chmodSync("dist/provider/cli/main.js", 0o755);

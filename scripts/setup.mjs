// Installs the dependencies unless they already match the lock file. It runs before anything is
// installed, so it is plain JavaScript. It prints to stderr: callers keep stdout for their result.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const root = new URL("..", import.meta.url);
const stampFile = new URL("node_modules/.installed-from", root);
const stamp = createHash("sha256")
  .update(readFileSync(new URL("package-lock.json", root)))
  .digest("hex");

if (!existsSync(stampFile) || readFileSync(stampFile, "utf8") !== stamp) {
  console.error("Installing dependencies...");
  const install = spawnSync("npm ci --include=dev --ignore-scripts --loglevel=error", {
    cwd: fileURLToPath(root),
    shell: true,
    stdio: ["ignore", 2, 2],
  });
  if (install.status !== 0) process.exit(install.status ?? 1);
  writeFileSync(stampFile, stamp);
}

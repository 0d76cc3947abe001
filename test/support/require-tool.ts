import fs from "node:fs";
import path from "node:path";

export function folderOnPath(command: string) {
  const names = [command, `${command}.exe`];
  return (process.env.PATH ?? "")
    .split(path.delimiter)
    .find((folder) => folder && names.some((name) => fs.existsSync(path.join(folder, name))));
}

/** The path of a system program. Without it the test is skipped, except in CI, where it fails. */
export function requireTool(context, name: string) {
  const found = [...process.env.PATH.split(path.delimiter), "/usr/sbin"]
    .map((folder) => path.join(folder, name))
    .find((file) => fs.existsSync(file));
  if (!found) skipUnlessCi(context, `${name} is not installed`);
  return found;
}

export function skipUnlessCi(context, reason: string) {
  if (process.env.CI) throw new Error(reason);
  context.skip(reason);
}

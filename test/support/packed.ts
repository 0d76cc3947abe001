import path from "node:path";
import { CHECKOUT } from "./pulumi-project";
import { runProcess, succeed } from "./run-process";

/** Writes this checkout's build into `folder` as `npm pack` does, and returns the file. */
export async function packInto(folder: string) {
  const args = ["pack", "--ignore-scripts", "--json", "--pack-destination", folder];
  const { stdout } = await succeed(runProcess("npm", args, { cwd: CHECKOUT }));
  return path.join(folder, JSON.parse(stdout)[0].filename);
}

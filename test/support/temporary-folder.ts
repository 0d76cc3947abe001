import fs from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { onTestFinished } from "vitest";

export function temporaryFolder() {
  const folder = fs.mkdtempSync(path.join(tmpdir(), "pgpartition-files-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The paths of the files below `folder` that have this name. */
export const filesNamed = (folder: string, name: string) =>
  fs
    .readdirSync(folder, { recursive: true })
    .map((file) => path.join(folder, String(file)))
    .filter((file) => path.basename(file) === name)
    .sort();

import { createWriteStream, statSync } from "node:fs";
import { mkdir, open, rename, rm, rmdir } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { fileURLToPath } from "node:url";
import { PgPartitionError } from "../../model/error";
import { CHUNK_BYTES } from "./large-chunks";
import type { Store } from "./store";

/** The folder has to exist: on a machine that lacks it, such as a CI runner, exports would be lost. */
export function folderStore(url: string): Store {
  const root = resolve(fileURLToPath(url));
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory())
    throw new PgPartitionError(
      "missing",
      `The archive's folder ${root} does not exist on this machine. Create or mount it wherever maintenance runs.`,
    );
  return {
    async write(path, body) {
      const file = join(root, path);
      await mkdir(dirname(file), { recursive: true });
      await pipeline(body, createWriteStream(`${file}.partial`));
      await sync(`${file}.partial`);
      await rename(`${file}.partial`, file);
      // Windows cannot open a folder, and needs no such flush.
      for (let folder = file; folder !== root && process.platform !== "win32";)
        await sync((folder = dirname(folder)));
    },
    read: async (path) =>
      (await open(join(root, path))).createReadStream({ highWaterMark: CHUNK_BYTES }),
    async remove(folder, files) {
      for (const file of files.flatMap((each) => [each, `${each}.partial`]))
        await rm(join(root, folder, file), { force: true });
      await rmdir(join(root, folder));
    },
    close: () => undefined,
  };
}

async function sync(path: string): Promise<void> {
  const handle = await open(path, process.platform === "win32" ? "r+" : "r");
  await handle.sync().finally(() => handle.close());
}

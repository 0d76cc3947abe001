import { pathToFileURL } from "node:url";
import { explainStorageError } from "../apply/archive/explain-storage-error";
import { withStore } from "../apply/archive/open-store";
import { readManifest } from "../apply/archive/read-archive";
import { planned, type Planner } from "../apply/planner";
import { inspectOne } from "../inspect/inspect";
import { PgPartitionError } from "../model/error";
import { later, microseconds, toDate } from "../model/keys/calendar";
import type { RestoreOptions, TableResult } from "../model/public/public-types";
import { parseArchiveUrl } from "../model/spec/archive-spec";
import { duration, milliseconds, name, readWith, text } from "../model/spec/fields";
import { MANIFEST_FILE } from "../model/spec/manifest";
import { parseArgs } from "../model/spec/parse-args";
import type { StoredArchive } from "../model/step/transfer";
import { assemblePlan, timeoutsFrom } from "../plan/assemble-plan";
import { planRestore } from "../plan/plan-restore";
import { existingTable } from "../plan/tree/existing-table";
import { withDatabase } from "./connect";
import { changeOneTable } from "./shared/change-one-table";
import { selectOneTable } from "./shared/select-tables";

/** Brings a detached or archived partition back, and keeps it from expiring for a while. */
export async function restore(options: RestoreOptions): Promise<TableResult> {
  const lockTimeoutMs = parseArgs(milliseconds.optional(), options.lockTimeout, ["lockTimeout"]);
  const keepFor = parseArgs(duration.prefault("7 days"), options.keepFor, ["keepFor"]);
  const partition = parseArgs(name, options.partition, ["partition"]);
  const from = options.from === undefined ? undefined : await archiveAt(options.from, partition);
  const columns = new Map(Object.entries(options.columns ?? {}));
  return withDatabase(options.connection, async (database) => {
    const table = await selectOneTable(database, options.table);
    let until: bigint | undefined;
    const planner: Planner = async (reading) => {
      const snapshot = await inspectOne(reading, table, { shapes: true });
      until ??= later(microseconds(toDate(reading.server.now).getTime()), keepFor);
      const request = { partition, until, from, columns };
      const timeouts = timeoutsFrom(
        { lockTimeoutMs },
        snapshot.record?.policy,
        snapshot.record?.spec,
      );
      return planned(reading, snapshot, () => {
        const top = existingTable(snapshot, snapshot.record?.spec?.layout, timeouts);
        return assemblePlan(snapshot, planRestore(top, request), timeouts);
      });
    };
    return changeOneTable(database, table, planner, options, "restore");
  });
}

async function archiveAt(given: string, partition: string): Promise<StoredArchive> {
  const folder = given.endsWith(`/${MANIFEST_FILE}`)
    ? given.slice(0, -MANIFEST_FILE.length)
    : given;
  const url = parseArgs(
    text.transform(readWith(parseArchiveUrl)),
    /^\w\w+:/.test(folder) ? folder : pathToFileURL(folder).href,
    ["from"],
  );
  const place = { url };
  const manifest = await withStore(place, (store) =>
    readManifest(store, "", `${url}/${MANIFEST_FILE}`),
  ).catch((error: unknown) => {
    throw explainStorageError(error, place);
  });
  if (manifest.partition.name === partition) return { place, folder: "", manifest };
  throw new PgPartitionError(
    "invalid",
    `${url} is an archive of "${manifest.partition.name}", not of "${partition}". Correct --from or --partition.`,
  );
}

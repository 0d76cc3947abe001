import { randomUUID } from "node:crypto";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import type { PoolClient } from "pg";
import { to as copyTo } from "pg-copy-streams";
import type { Database, Session } from "../../database/connection/database";
import { withConnection } from "../../database/connection/with-connection";
import { USE_OWN_PATH, usePath } from "../../database/search-path";
import { PgPartitionError } from "../../model/error";
import type { Place } from "../../model/spec/archive-spec";
import {
  ARCHIVE_FORMAT,
  type Manifest,
  MANIFEST_FILE,
  type Origin,
  ROWS_FILE,
} from "../../model/spec/manifest";
import { literal, qualified, regclass } from "../../model/sql/quote";
import type { Export } from "../../model/step/transfer";
import { isStoredAs } from "../../model/stored-json";
import { largeChunks, READ_AHEAD, ZLIB_CHUNKS } from "./large-chunks";
import { withStore } from "./open-store";
import { Checksum, EXACT_TEXT, readManifest, verifyRows } from "./read-archive";
import { pathIn, pathSegment, type Store } from "./store";
import type { TransferContext } from "./transfer-context";

// A row is most like its neighbours, so a window of 8 kB finds nearly as much as a full one, sooner.
const COMPRESSION = { level: 2, windowBits: 13, ...ZLIB_CHUNKS };

interface Contents {
  /** Begins with the number of rows. */
  readonly fingerprint: string;
  readonly columns: Manifest["columns"];
  readonly bytes: string;
}

interface Attempt {
  readonly id: string;
  readonly place: Place;
  readonly folder: string;
  readonly fingerprint: string;
  readonly manifest: Manifest | null;
}

/**
 * Exports a detached table, reads the export back, and only then records it as one that allows the
 * drop. Each attempt has a folder of its own, so none can overwrite an archive. Returns the rows.
 */
export function exportTable(
  database: Database,
  { place, origin }: Export,
  context: TransferContext,
): Promise<number> {
  const relation = regclass(origin.partition);
  const work = async (store: Store, session: Session, client: PoolClient): Promise<number> => {
    await session.query(`SELECT pgpartition.claim(${relation}) ${EXACT_TEXT}`);
    const contents = await readContents(session, relation);
    const earlier = await session.query<Attempt>(
      `SELECT id, place, folder, fingerprint, manifest
       FROM pgpartition.archive
       WHERE relation = ${relation}`,
    );
    for (const attempt of earlier) {
      const { manifest, folder } = attempt;
      const current =
        manifest &&
        attempt.fingerprint === contents.fingerprint &&
        isStoredAs(attempt.place, place);
      if (
        current &&
        (await verify(store, folder, manifest, context).then(
          () => true,
          () => false,
        ))
      )
        return manifest.rows;
      // A finished export stays: a copy of this database may have dropped its table by it.
      if (!manifest)
        await withStore(attempt.place, (old) =>
          old.remove(folder, [ROWS_FILE, MANIFEST_FILE]),
        ).catch(() => undefined);
    }

    const [id, createdAt] = [randomUUID(), new Date().toISOString()];
    const folder = folderFor(origin, `${createdAt.replace(/[-:]|\.\d+/g, "")}-${id.slice(0, 8)}`);
    const values = [id, origin.partition.name, JSON.stringify(place), folder, contents.fingerprint]
      .map(literal)
      .join(", ");
    await database.write(() => [
      `DELETE FROM pgpartition.archive WHERE relation = ${relation}`,
      `INSERT INTO pgpartition.archive (
         table_id, relation, id, partition_name, place, folder, fingerprint)
       VALUES (${context.tableId}, ${relation}, ${values})`,
    ]);
    await session.query(usePath(origin.table, { isDeclared: false }));
    const file = await writeRows(
      store,
      client,
      pathIn(folder, ROWS_FILE),
      origin,
      Number(contents.bytes),
      context,
    );
    await session.query(USE_OWN_PATH);
    const manifest: Manifest = {
      format: ARCHIVE_FORMAT,
      id,
      createdAt,
      ...origin,
      columns: contents.columns,
      rows: parseInt(contents.fingerprint),
      ...file,
    };
    // A folder with a manifest is whole, so that is written last.
    await verifyRows(store, folder, manifest, context);
    await store.write(
      pathIn(folder, MANIFEST_FILE),
      Readable.from([Buffer.from(`${JSON.stringify(manifest, undefined, 2)}\n`)]),
    );
    await verifyManifest(store, folder, manifest);
    await session.query("UPDATE pgpartition.archive SET manifest = $1 WHERE id = $2", [
      JSON.stringify(manifest),
      id,
    ]);
    return manifest.rows;
  };
  return withStore(place, (store) =>
    withConnection(database.settings, (own) =>
      own.streaming((session, client) => work(store, session, client)),
    ),
  );
}

async function readContents(session: Session, relation: string): Promise<Contents> {
  const [contents] = (await session.query<Contents>(`
    SELECT
      pgpartition.content_fingerprint(${relation}) AS fingerprint,
      pgpartition.total_bytes(${relation}) AS bytes,
      json_agg(
        json_build_object('name', attname, 'type', format_type(atttypid, atttypmod))
        ORDER BY attnum) AS columns
    FROM pg_attribute
    WHERE attrelid = ${relation} AND attnum > 0 AND NOT attisdropped`)) as [Contents];
  return contents;
}

function folderFor({ database, table, partition }: Origin, attempt: string): string {
  return [database, table.schema, table.name, partition.name, attempt].map(pathSegment).join("/");
}

async function writeRows(
  store: Store,
  client: PoolClient,
  path: string,
  { partition }: Origin,
  tableBytes: number,
  { signal, onBytes }: TransferContext,
): Promise<Pick<Manifest, "bytes" | "sha256">> {
  const checksum = new Checksum(onBytes);
  const rows = client.query(
    copyTo(
      `COPY (TABLE ${qualified(partition)}) TO STDOUT (FORMAT csv, HEADER, ENCODING 'UTF8')`,
      READ_AHEAD,
    ),
  );
  await Promise.all([
    pipeline(rows, largeChunks(), createGzip(COMPRESSION), checksum, { signal }),
    store.write(path, checksum, 2 * tableBytes),
  ]).finally(() => checksum.destroy());
  return { bytes: checksum.bytes, sha256: checksum.sha256 };
}

async function verify(
  store: Store,
  folder: string,
  manifest: Manifest,
  context: TransferContext,
): Promise<void> {
  await verifyRows(store, folder, manifest, context);
  await verifyManifest(store, folder, manifest);
}

async function verifyManifest(store: Store, folder: string, written: Manifest): Promise<void> {
  const path = pathIn(folder, MANIFEST_FILE);
  if (!isStoredAs(await readManifest(store, folder, path), written))
    throw new PgPartitionError(
      "refused",
      `${path} does not read back as it was written. Check the storage.`,
    );
}

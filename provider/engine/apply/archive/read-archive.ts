import { createHash } from "node:crypto";
import { Transform, type Writable } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import { readSqlFile } from "../../database/sql-files";
import { PgPartitionError } from "../../model/error";
import { type Manifest, MANIFEST_FILE, parseManifest, ROWS_FILE } from "../../model/spec/manifest";
import { CsvRowCounter } from "./csv-row-counter";
import { largeChunks, ZLIB_CHUNKS } from "./large-chunks";
import { pathIn, type Store } from "./store";
import type { TransferContext } from "./transfer-context";

/** For a transaction that turns rows into text, or back. */
export const EXACT_TEXT = readSqlFile("queries", "exact-text.sql")
  .replace(/^--.*$/gm, "")
  .replaceAll("SET ", "; SET LOCAL ");

/** Passes bytes on, and measures them. */
export class Checksum extends Transform {
  bytes = 0;
  private readonly hash = createHash("sha256");

  constructor(private readonly onBytes: TransferContext["onBytes"]) {
    super();
  }

  override _transform(chunk: Buffer, _: unknown, done: (error: null, chunk: Buffer) => void): void {
    this.hash.update(chunk);
    this.onBytes((this.bytes += chunk.length));
    done(null, chunk);
  }

  get sha256(): string {
    return this.hash.copy().digest("hex");
  }
}

export async function readManifest(store: Store, folder: string, where: string): Promise<Manifest> {
  return parseManifest(await text(await store.read(pathIn(folder, MANIFEST_FILE))), where);
}

/** Streams an archive's CSV into `sink`, and then throws unless the file is the one that was written. */
export async function readRows(
  store: Store,
  folder: string,
  manifest: Manifest,
  sink: Writable,
  { signal, onBytes }: TransferContext,
): Promise<void> {
  const checksum = new Checksum(onBytes);
  // The sink is in the pipeline before the file is opened, so that no failure of its own goes unheard.
  const file = async function* (): AsyncGenerator {
    yield* await store.read(pathIn(folder, ROWS_FILE));
  };
  await pipeline(file, largeChunks(), checksum, createGunzip(ZLIB_CHUNKS), sink, { signal });
  if (checksum.sha256 !== manifest.sha256)
    throw new PgPartitionError(
      "refused",
      `${pathIn(folder, ROWS_FILE)} does not match the checksum in its manifest, so it is damaged or was changed. Check the storage, or put back a good copy.`,
    );
}

export async function verifyRows(
  store: Store,
  folder: string,
  manifest: Manifest,
  context: TransferContext,
): Promise<void> {
  const counter = new CsvRowCounter();
  await readRows(store, folder, manifest, counter, context);
  if (counter.rows !== manifest.rows)
    throw new PgPartitionError(
      "refused",
      `${pathIn(folder, ROWS_FILE)} has ${counter.rows} rows, and should have ${manifest.rows} by its manifest. Check the storage, or put back a good copy.`,
    );
}

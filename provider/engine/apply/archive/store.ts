import type { Readable } from "node:stream";
import { PgPartitionError } from "../../model/error";
import type { Place } from "../../model/spec/archive-spec";
import { folderStore } from "./folder-store";

/** Files below a place. Paths have slashes. */
export interface Store {
  /** The file is whole and durable when this returns. `sizeHint` is not expected to be exceeded. */
  write(path: string, body: Readable, sizeHint?: number): Promise<void>;
  read(path: string): Promise<Readable>;
  /** Removes these files of a folder, and what is left of unfinished writes. */
  remove(folder: string, files: readonly string[]): Promise<void>;
  close(): void;
}

export async function openStore(place: Place): Promise<Store> {
  if (/^file:/i.test(place.url)) return folderStore(place.url);
  const { s3Store } = await import("./s3-store.js").catch((cause: unknown) => {
    throw new PgPartitionError(
      "missing",
      "An s3:// archive needs two more packages. Run: npm install @aws-sdk/client-s3 @aws-sdk/lib-storage",
      { cause },
    );
  });
  return s3Store(place);
}

export async function withStore<Result>(
  place: Place,
  work: (store: Store) => Promise<Result>,
): Promise<Result> {
  const store = await openStore(place);
  try {
    return await work(store);
  } finally {
    store.close();
  }
}

export function pathIn(folder: string, file: string): string {
  return folder === "" ? file : `${folder}/${file}`;
}

/** A name as one part of a path, on any file system. */
export function pathSegment(name: string): string {
  return Array.from(Buffer.from(name), (byte) => {
    const character = String.fromCharCode(byte);
    return /[\w-]/.test(character) ? character : `~${byte.toString(16).padStart(2, "0")}`;
  }).join("");
}

import type { Readable } from "node:stream";

/** Files below a place. Paths have slashes. */
export interface Store {
  /** The file is whole and durable when this returns. `sizeHint` is not expected to be exceeded. */
  write(path: string, body: Readable, sizeHint?: number): Promise<void>;
  read(path: string): Promise<Readable>;
  /** Removes these files of a folder, and what is left of unfinished writes. */
  remove(folder: string, files: readonly string[]): Promise<void>;
  close(): void;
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

import type { Place } from "../spec/archive-spec";
import type { Manifest, Origin } from "../spec/manifest";
import type { QualifiedName } from "../sql/quote";

export interface StoredArchive {
  readonly place: Place;
  /** Below `place`. */
  readonly folder: string;
  readonly manifest: Manifest;
}

export interface Export {
  readonly kind: "export";
  readonly place: Place;
  readonly origin: Origin;
}

export interface Load {
  readonly kind: "load";
  readonly archive: StoredArchive;
  readonly target: QualifiedName;
  /** For each column of the archive: the one that takes it, with its type, or nothing to leave it out. */
  readonly columns: readonly ({ readonly name: string; readonly type: string } | undefined)[];
}

/** Reads an archive to its end, and changes nothing. */
export interface Verify {
  readonly kind: "verify";
  readonly archive: StoredArchive;
}

export type Transfer = Export | Load | Verify;

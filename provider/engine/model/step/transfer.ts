import type { Place } from "../spec/archive-spec";
import type { Manifest, Origin } from "../spec/manifest";
import { qualified, type QualifiedName } from "../sql/quote";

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

/** What a transfer amounts to, for a reader. */
export function transferSql(transfer: Transfer): string[] {
  switch (transfer.kind) {
    case "export":
      return [
        `COPY (TABLE ${qualified(transfer.origin.partition)}) TO STDOUT (FORMAT csv, HEADER)`,
      ];
    case "load":
      return [`COPY ${qualified(transfer.target)} FROM STDIN (FORMAT csv, HEADER)`];
    case "verify":
      return [];
  }
}

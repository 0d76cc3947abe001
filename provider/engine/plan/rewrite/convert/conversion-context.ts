import { namesStartingWith } from "../../../inspect/questions/catalog-questions";
import type { Dependents } from "../../../inspect/questions/dependents";
import type { Watchers } from "../../../inspect/questions/rewrite-questions";
import { freeName, stemOf } from "../../../model/keys/partition-name";
import type { NormalizedSql } from "../../../model/snapshot/normalized-sql";
import type { Relation } from "../../../model/snapshot/relation";
import type { Shape } from "../../../model/snapshot/shape";
import type { Snapshot } from "../../../model/snapshot/snapshot";
import type { Conversion } from "../../../model/snapshot/table-record";
import type { ConvertSpec } from "../../../model/spec/convert-spec";
import type { TableSpec, Timeouts } from "../../../model/spec/table-spec";
import type { QualifiedName } from "../../../model/sql/quote";
import { type PartsOf, transaction, type TransactionStep } from "../../../model/step/step";
import type { IndexCopy } from "./index-copies";

/** One table's conversion, as far as it has come. */
export interface ConversionContext extends Snapshot {
  readonly relation: Relation;
  readonly shape: Shape;
  readonly dependents: Dependents & { readonly text: string };
  /** What it is converted to. Absent for a plain table. */
  readonly spec?: TableSpec;
  readonly normalized?: NormalizedSql;
  readonly options: ConvertSpec;
  readonly timeouts: Timeouts;
  readonly signature: string;
  readonly indexCopies: readonly IndexCopy[];
  /** Absent until the first step has run. */
  readonly conversion?: Conversion;
  readonly targetName: QualifiedName;
  readonly target?: Relation;
  readonly watchers?: Watchers;
  /** Catalog writes for the first step, and for the swap. */
  readonly bookkeeping: { readonly start: readonly string[]; readonly swap: readonly string[] };
}

/** A name beside the table that nothing has. */
export function nameBeside({ table, ask }: Snapshot, suffix: string): QualifiedName {
  const whole = `${table.name}_${suffix}`;
  const taken = ask(namesStartingWith(table.schema, stemOf(whole)));
  return { schema: table.schema, name: freeName(whole, (name) => taken?.has(name) ?? false) };
}

export function convertStep(summary: string, parts: PartsOf<"transaction">): TransactionStep {
  return transaction("convert", summary, parts);
}

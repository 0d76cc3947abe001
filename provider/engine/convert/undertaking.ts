import { namesStartingWith } from "../inspect/catalog-questions";
import type { Meanings } from "../inspect/read-meanings";
import type { Shape } from "../inspect/shape";
import type { Conversion, Relation, Snapshot } from "../inspect/snapshot";
import { freeName, stemOf } from "../keys/partition-name";
import type { Step } from "../plan/plan";
import { step } from "../plan/steps/step";
import type { ConvertSpec } from "../spec/convert-spec";
import type { TableSpec, Timeouts } from "../spec/table-spec";
import type { QualifiedName } from "../sql/quote";
import type { Dependents } from "./dependents";
import type { Twin } from "./twin-indexes";

/** One table's conversion, as far as it has come. */
export interface Undertaking extends Snapshot {
  readonly relation: Relation;
  readonly shape: Shape;
  readonly dependents: Dependents & { readonly text: string };
  /** What it is converted to. Absent for a plain table. */
  readonly spec?: TableSpec;
  readonly meanings?: Meanings;
  readonly options: ConvertSpec;
  readonly timeouts: Timeouts;
  readonly signature: string;
  readonly twins: readonly Twin[];
  /** Absent until the first step has run. */
  readonly conversion?: Conversion;
  readonly targetName: QualifiedName;
  readonly target?: Relation;
  /** Catalog writes for the first step, and for the swap. */
  readonly bookkeeping: { readonly start: readonly string[]; readonly swap: readonly string[] };
}

/** A name beside the table that nothing has. */
export function nameBeside({ table, ask }: Snapshot, suffix: string): QualifiedName {
  const whole = `${table.name}_${suffix}`;
  const taken = ask(namesStartingWith(table.schema, stemOf(whole)));
  return { schema: table.schema, name: freeName(whole, (name) => taken?.has(name) ?? false) };
}

export function convertStep(summary: string, parts: Partial<Step>): Step {
  return step("convert", summary, parts);
}

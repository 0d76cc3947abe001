import type { Planned, Planner, RunOptions } from "../engine/apply/converge";
import type { Database } from "../engine/connection/database";
import type { Claimant } from "../engine/plan/claim";
import type { Plan } from "../engine/plan/plan";
import type { QualifiedName } from "../engine/sql/quote";
import type { Inputs, Properties } from "./resource-state";

/** What differs between resources. `createProvider` and `previewResource` do the rest. */
export interface ResourceKind<Spec> {
  /** Judges each argument by itself, which works while others are unknown. */
  checkFields(inputs: Inputs): void;
  parse(inputs: Inputs): Spec | Promise<Spec>;
  tableOf(inputs: Inputs): QualifiedName;
  planner(spec: Spec, claimant: Claimant, formerTable?: QualifiedName): Planner;
  /** For a preview, when that differs from the plan that would be applied right now. */
  previewPlanner?(spec: Spec, claimant: Claimant): Planner;
  apply(
    database: Database,
    spec: Spec,
    claimant: Claimant & { holder: string },
    options: RunOptions,
  ): Promise<Planned>;
  remove(
    database: Database,
    table: QualifiedName,
    holder: string,
    options: RunOptions,
  ): Promise<void>;
  /** What is expected when there is no database or no table to look at yet. */
  forecast(spec: Spec, claimant: Claimant): Plan | string;
  /** The outputs, or nothing when what the resource stands for is gone. */
  read(database: Database, inputs: Inputs, holder: string): Promise<Properties | undefined>;
}

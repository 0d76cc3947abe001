import type { RunOptions } from "../engine/apply/converge";
import type { Database } from "../engine/database/connection/database";
import type { DeployedResource, ResourceIdentity } from "../engine/model/spec/resource-identity";
import type { QualifiedName } from "../engine/model/sql/quote";
import type { PlanFacts } from "../engine/report/plan-record";
import type { Inputs, Properties } from "./resource-state";

export interface ReviewRequest {
  readonly resource: ResourceIdentity;
  /** The inputs of the last deployment, for a `check`, which is not told the resource's id. */
  readonly former?: Inputs;
  /** For a policy: its table, if the same deployment creates or changes that. */
  readonly table?: { readonly inputs: Inputs; readonly holder?: string };
  /** Present when the result is for a person to read. */
  readonly preview?: {
    readonly changing: boolean;
    /** The `schedule` of each MaintenanceSchedule that the program has for this connection. */
    readonly schedules: readonly unknown[];
    /** For a table: its policy is changing too, and that plan shows what expires. */
    readonly policyIsPlanned?: boolean;
  };
}

export interface Verdict {
  /** What `up` has to do, in words. Absent when all is in order, or is left to maintenance. */
  readonly drift?: string;
  readonly warnings: readonly string[];
  readonly facts: PlanFacts;
  render(hideSql: boolean): string;
}

/** What differs between resources. `createProvider` and `previewResource` do the rest. */
export interface ResourceKind<Spec> {
  /** Judges each argument by itself, which works while others are unknown. */
  checkFields(inputs: Inputs): void;
  parse(inputs: Inputs): Spec | Promise<Spec>;
  /** Changes nothing, and throws what applying would throw. */
  review(database: Database, spec: Spec, request: ReviewRequest): Promise<Verdict>;
  /** What is expected when there is no database or no table to look at yet. */
  forecast(spec: Spec, request: ReviewRequest): Verdict;
  /** What to add to the forecast, in place of a warning, when its table is one that the program will create. */
  beforeItsTable?(inputs: Inputs): string | undefined;
  apply(
    database: Database,
    spec: Spec,
    resource: DeployedResource,
    options: RunOptions,
  ): Promise<unknown>;
  /** The table of which a program may have only one such resource. */
  tableOf?(inputs: Inputs): QualifiedName;
  /** Whether creating it would put an end to what another resource has declared. */
  displaces?(database: Database, spec: Spec): Promise<boolean>;
  remove(
    database: Database,
    inputs: Inputs,
    resource: DeployedResource,
    options: RunOptions & { readonly stillDeclared: boolean },
  ): Promise<unknown>;
  /** The outputs, or nothing when what the resource stands for is gone. */
  read(database: Database, inputs: Inputs, holder: string): Promise<Properties | undefined>;
  /** The outputs that follow from the inputs alone. */
  identify(inputs: Inputs): Properties;
}

import type { InForce } from "../engine/model/snapshot/in-force";
import type { DeployedResource, ResourceIdentity } from "../engine/model/spec/resource-identity";
import type { QualifiedName } from "../engine/model/sql/quote";
import type { Database } from "../engine/operations/connect";
import type { InOrder } from "../engine/operations/in-order";
import type { ResourcePlan } from "../engine/operations/reports";
import type { PreviewOptions, RunOptions } from "../engine/operations/table";
import type { Inputs, Properties } from "./inputs";
import type { Overview } from "./overview";

export interface ReviewRequest {
  readonly resource: ResourceIdentity;
  /** The inputs of the last deployment, for a `check`, which is not told the resource's id. */
  readonly former?: Inputs;
  /** For a policy: its table, if the same deployment creates or changes that. */
  readonly table?: { readonly inputs: Inputs; readonly holder?: string };
  readonly preview?: PreviewOptions;
  /** Given where the resource is expected to be in order. */
  readonly overview?: Overview;
}

/** What differs between resources. `Resource` does the rest. */
export interface ResourceKind<Spec> {
  readonly type: ResourceType;
  /** Judges each argument by itself, which works while others are unknown. */
  checkFields(inputs: Inputs): void;
  parse(inputs: Inputs): Spec | Promise<Spec>;
  /** Changes nothing, and throws what applying would throw. */
  review(database: Database, spec: Spec, request: ReviewRequest): Promise<ResourcePlan>;
  /** What `review` would give, if `known` is of this spec. */
  recall?(known: InOrder, spec: Spec, request: ReviewRequest): ResourcePlan | undefined;
  /** What is expected when there is no database or no table to look at yet. */
  forecast(spec: Spec, request: ReviewRequest): ResourcePlan;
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
  /** The outputs, or nothing when what the resource stands for is gone. Without this, what is missing shows as drift, and is made again in place. */
  read?(database: Database, inputs: Inputs, holder: string): Promise<Properties | undefined>;
  /** The outputs that follow from the inputs alone. */
  identify(inputs: Inputs): Properties;
}

export type ResourceType =
  "PartitionedTable" | "RetentionPolicy" | "MaintenanceSchedule" | "SqlTask" | "Rollup";

export const IN_FORCE_AS: Record<ResourceType, InForce["kind"]> = {
  PartitionedTable: "table",
  RetentionPolicy: "policy",
  Rollup: "rollup",
  MaintenanceSchedule: "schedule",
  SqlTask: "task",
};

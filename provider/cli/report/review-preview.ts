import { groupBy } from "../../engine/inspect/json-rows";
import { losesData, splitPlan } from "../../engine/report/split-plan";
import { qualified } from "../../engine/sql/quote";
import type { Preview } from "./read-preview";

export interface ResourceReview {
  readonly type: string;
  readonly name: string;
  /** As `schema.name`. Absent for a schedule or a task. */
  readonly table?: string;
  /** Pulumi's word for it: `create`, `update`, `delete`, `same` and so on. */
  readonly operation: string;
  readonly summary: string;
  readonly data: readonly string[];
  readonly locks: readonly string[];
  readonly sql: readonly string[];
  readonly warnings: readonly string[];
  /** `unknown` when rows could go, and the preview could not look at the database. */
  readonly dataLoss: "yes" | "no" | "unknown";
}

export interface Review {
  readonly resources: readonly ResourceReview[];
  /** Of any resource. A preview that has them may have stopped early. */
  readonly errors: readonly string[];
}

type Step = NonNullable<Preview["steps"]>[number];
type Inputs = Readonly<Record<string, unknown>>;

const OUR_URN = /(?:::|\$)pulumi-nodejs:dynamic\/pgpartition:(\w+)::(.*)$/s;
const DELETES = ["delete", "delete-replaced"];

const withoutColours = (message: string): string => message.replace(/<\{%[^%]*%\}>/g, "").trim();

export function reviewPreview({ steps, diagnostics }: Preview): Review {
  const messages = groupBy(diagnostics ?? [], ({ urn }) => urn ?? "");
  const stepsOf = groupBy(
    (steps ?? []).filter(({ op }) => op !== "refresh"),
    ({ urn }) => urn,
  );
  const said = (urn: string, severity: string): string[] =>
    (messages.get(urn) ?? [])
      .filter((each) => each.severity === severity)
      .map(({ message }) => withoutColours(message ?? ""));
  const created = (steps ?? []).filter(({ op }) => op === "create");

  const resources = [...new Set([...stepsOf.keys(), ...messages.keys()])].flatMap(
    (urn): ResourceReview[] => {
      const [, type, name] = OUR_URN.exec(urn) ?? [];
      if (type === undefined || name === undefined) return [];
      const own = stepsOf.get(urn) ?? [];
      const step = own.find(({ op }) => op === "replace") ?? own.at(-1);
      const inputs = step?.newState?.inputs ?? step?.oldState?.inputs ?? {};
      const common = {
        type,
        name,
        table: tableOf(type, inputs),
        operation: step?.op ?? "same",
        warnings: said(urn, "warning"),
      };
      if (step && DELETES.includes(step.op))
        return [{ ...common, locks: [], sql: [], ...reviewDelete(type, step, created) }];
      const plan = splitPlan(said(urn, "info").at(-1) ?? "");
      if (common.operation === "same" && common.warnings.length === 0) return [];
      const blind =
        common.operation !== "same" &&
        couldLoseData(type, common.operation, inputs, plan.basis, common.warnings);
      return [
        {
          ...common,
          ...plan.parts,
          dataLoss: plan.parts.data.some(losesData) ? "yes" : blind ? "unknown" : "no",
        },
      ];
    },
  );
  return {
    resources,
    errors: [...new Set([...messages.keys()].flatMap((urn) => said(urn, "error")))],
  };
}

function tableOf(type: string, inputs: Inputs): string | undefined {
  const { schema = "public", name } = ((type === "PartitionedTable"
    ? inputs
    : (inputs.table ?? inputs.source)) ?? {}) as Inputs;
  return typeof schema === "string" && typeof name === "string"
    ? qualified({ schema, name })
    : undefined;
}

function couldLoseData(
  type: string,
  operation: string,
  inputs: Inputs,
  basis: "inspected" | "new database" | "unseen",
  warnings: readonly string[],
): boolean {
  const seen =
    basis === "inspected" ||
    (basis === "new database" &&
      operation === "create" &&
      warnings.every((each) => !each.startsWith("Not checked")));
  if (seen) return false;
  if (type === "PartitionedTable")
    return operation !== "create" && inputs.allowDataLoss !== undefined;
  return type === "RetentionPolicy" && inputs.action !== "detach" && inputs.archive === undefined;
}

/** No program runs for a resource that is deleted, so this goes by what state has. */
function reviewDelete(
  type: string,
  { oldState }: Step,
  created: readonly Step[],
): Pick<ResourceReview, "summary" | "data" | "dataLoss"> {
  const inputs = oldState?.inputs ?? {};
  const harmless = (summary: string): ReturnType<typeof reviewDelete> => ({
    summary,
    data: [],
    dataLoss: "no",
  });
  if (oldState?.retainOnDelete) return harmless("leaves the stack; the database is not touched");
  // A connection is secret, so two that are given cannot be told to be the same.
  const succeeded =
    type === "PartitionedTable" &&
    inputs.connection === undefined &&
    created.some(({ urn, newState }) => {
      const next = newState?.inputs ?? {};
      return (
        OUR_URN.exec(urn)?.[1] === type &&
        next.connection === undefined &&
        tableOf(type, next) === tableOf(type, inputs)
      );
    });
  if (succeeded) return harmless("the table passes to another resource, and is not touched");
  if (type === "RetentionPolicy")
    return harmless(
      "nothing expires any more; partitions that await their drop are attached again",
    );
  if (type === "MaintenanceSchedule")
    return harmless("this schedule no longer maintains the tables");
  if (type === "Rollup") return harmless("the aggregates stay, and are no longer kept up");
  if (type !== "PartitionedTable") return harmless("it no longer runs");
  const onDelete = inputs.onDelete ?? (inputs.columns === undefined ? "keep" : "drop-if-empty");
  if (onDelete === "keep") return harmless("the table stays, and gets no more partitions");
  if (onDelete === "drop-if-empty")
    return harmless("the table is dropped if it is empty; if it has rows, the deployment fails");
  return {
    summary: "drop the table",
    data: ["the table with all its rows: DROPPED FOR GOOD"],
    dataLoss: "yes",
  };
}

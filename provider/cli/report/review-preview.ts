import { groupBy } from "../../engine/model/group-by";
import { onDeleteOf } from "../../engine/model/spec/table-spec";
import { qualified } from "../../engine/model/sql/quote";
import { digestOf, type PlanRecord, readRecord } from "../../engine/report/plan-record";
import { splitPlan } from "../../engine/report/split-plan";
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
  /** False when a plan was wanted, and could not be made from the database for these inputs. */
  readonly checked: boolean;
  /** `unknown` when rows could go, and the resource was not checked. */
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
const CREATES = ["create", "create-replacement", "replace"];
const NO_PLAN = "The preview has no plan for the inputs that would be deployed.";

const FREES_ROWS = {
  summary: "the aggregates stay, and are no longer kept up",
  data: [
    "the rows that stayed for its buckets: detached at the next run, and dropped after the undo window",
  ],
  dataLoss: "yes",
} as const;

const typeOf = (urn: string): string | undefined => OUR_URN.exec(urn)?.[1];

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
  const allSteps = steps ?? [];
  // A record counts only for the very inputs that are to be deployed.
  const recordOf = ({ urn, newState }: Step): PlanRecord | undefined =>
    said(urn, "info")
      .flatMap((message) => readRecord(message) ?? [])
      .findLast(({ inputs, hidden }) => inputs === digestOf(newState?.inputs ?? {}, hidden));
  const successors = allSteps
    .filter(({ op, urn }) => CREATES.includes(op) && typeOf(urn) === "PartitionedTable")
    .map((step) => ({ step, record: recordOf(step) }));

  const keptForRollups = [...messages.keys()]
    .flatMap((urn) => said(urn, "info"))
    .flatMap((message) => readRecord(message)?.awaitsRollup ?? []);

  const resources = [...new Set([...stepsOf.keys(), ...messages.keys()])].flatMap(
    (urn): ResourceReview[] => {
      const [, type, name] = OUR_URN.exec(urn) ?? [];
      if (type === undefined || name === undefined) return [];
      const own = stepsOf.get(urn) ?? [];
      const step = own.find(({ op }) => op === "replace") ?? own.at(-1);
      const operation = step?.op ?? "same";
      const common = {
        type,
        name,
        table: tableOf(type, step?.newState?.inputs ?? step?.oldState?.inputs ?? {}),
        operation,
        warnings: said(urn, "warning"),
      };
      // A replace holds a delete, which a preview need not list by itself.
      const deleting =
        own.find(({ op }) => DELETES.includes(op)) ?? (operation === "replace" ? step : undefined);
      // Pulumi marks the old resource for deletion only where the new one is created first.
      const deletesFirst = operation === "replace" && !step?.oldState?.delete;
      const frees = type === "Rollup" && keptForRollups.includes(common.table ?? "");
      const deletion =
        deleting &&
        (frees && DELETES.includes(operation) && !deleting.oldState?.retainOnDelete
          ? FREES_ROWS
          : reviewDelete(type, deleting, deletesFirst ? [] : successors));
      if (deletion && DELETES.includes(operation))
        return [{ ...common, locks: [], sql: [], checked: true, ...deletion }];

      const infos = said(urn, "info");
      const plan = splitPlan(infos.findLast((message) => !readRecord(message)) ?? "");
      if (!step || operation === "same") {
        const checked = infos.every((message) => readRecord(message)?.inspected ?? true);
        return common.warnings.length === 0 && checked
          ? []
          : [{ ...common, ...plan, checked, dataLoss: "no" }];
      }
      const record = recordOf(step);
      const checked = record?.inspected ?? false;
      const loses = record?.losses !== undefined || deletion?.dataLoss === "yes";
      return [
        {
          ...common,
          ...plan,
          data: [...(deletion?.data ?? []), ...plan.data],
          warnings: [...common.warnings, ...(record ? [] : [NO_PLAN])],
          checked,
          dataLoss: loses
            ? "yes"
            : !checked && couldLoseData(type, step, allSteps)
              ? "unknown"
              : "no",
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

/** Whether anything in a change that was not checked could take rows away. */
function couldLoseData(
  type: string,
  { op, oldState, newState }: Step,
  steps: readonly Step[],
): boolean {
  const inputs = newState?.inputs ?? {};
  if (type === "RetentionPolicy") return inputs.action !== "detach" && !isExported(inputs);
  if (type !== "PartitionedTable") return false;
  if (inputs.allowDataLoss !== undefined) return true;
  // What a policy in force takes turns on the table's layout. A new resource may follow an old one.
  const before =
    op === "create"
      ? steps
          .filter((each) => DELETES.includes(each.op) && typeOf(each.urn) === type)
          .map((each) => each.oldState)
      : [oldState];
  const expiryInputs = ({ partitionBy, convert, undoWindow, name, schema }: Inputs): string =>
    digestOf({ partitionBy, convert, undoWindow, name, schema });
  return before.some((state) => expiryInputs(state?.inputs ?? {}) !== expiryInputs(inputs));
}

function isExported({ archive }: Inputs): boolean {
  return typeof archive === "object" && archive !== null && "url" in archive;
}

/** No program runs for a resource that is deleted, so this goes by what state has. */
function reviewDelete(
  type: string,
  { oldState }: Step,
  successors: readonly { readonly step: Step; readonly record?: PlanRecord }[],
): Pick<ResourceReview, "summary" | "data" | "dataLoss"> {
  const inputs = oldState?.inputs ?? {};
  const harmless = (summary: string): ReturnType<typeof reviewDelete> => ({
    summary,
    data: [],
    dataLoss: "no",
  });
  if (oldState?.retainOnDelete) return harmless("leaves the stack; the database is not touched");
  // A connection is secret, so only a plan can tell that two which are given lead to the same table.
  const succeeded =
    type === "PartitionedTable" &&
    successors.some(({ step, record }) => {
      if (record?.inspected) return record.holder !== undefined && record.holder === oldState?.id;
      const next = step.newState?.inputs ?? {};
      return (
        (inputs.connection ?? next.connection) === undefined &&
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
  const onDelete = onDeleteOf(inputs);
  if (onDelete === "keep") return harmless("the table stays, and gets no more partitions");
  if (onDelete === "drop-if-empty")
    return harmless("the table is dropped if it is empty; if it has rows, the deployment fails");
  return {
    summary: "drop the table",
    data: ["the table with all its rows: DROPPED FOR GOOD"],
    dataLoss: "yes",
  };
}

import {
  digestOf,
  groupBy,
  type PlanRecord,
  readRecord,
  splitPlan,
} from "../../engine/operations/reports";
import { couldLoseData, describeRemoval } from "../../resources/change-risk";
import type { Preview } from "./read-preview";
import { reviewNotices } from "./review-notices";
import { DELETES, type Inputs, OUR_URN, type Step, tableOf, typeOf, withoutColours } from "./steps";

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
  /** What the stack has in force and the program lacks, each with the way to end it. */
  readonly leftInForce: readonly string[];
  /** What else concerns the stack as a whole. */
  readonly warnings: readonly string[];
}

const CREATES = ["create", "create-replacement", "replace"];
const NO_PLAN = "The preview has no plan for the inputs that would be deployed.";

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
      const keepsRows = DELETES.includes(operation) && keptForRollups.includes(common.table ?? "");
      const deletion =
        deleting && reviewDelete(type, deleting, deletesFirst ? [] : successors, keepsRows);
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
      const released = endsRollup(type, step, keptForRollups)
        ? describeRemoval(type, {}, true).data
        : [];
      const loses =
        record?.losses !== undefined || deletion?.dataLoss === "yes" || released.length > 0;
      return [
        {
          ...common,
          ...plan,
          data: [...(deletion?.data ?? []), ...released, ...plan.data],
          warnings: [...common.warnings, ...(record ? [] : [NO_PLAN])],
          checked,
          dataLoss: loses
            ? "yes"
            : !checked &&
                couldLoseData(type, step.newState?.inputs ?? {}, inputsBefore(step, allSteps))
              ? "unknown"
              : "no",
        },
      ];
    },
  );
  return {
    resources,
    ...reviewNotices(diagnostics ?? [], allSteps),
    errors: [...new Set([...messages.keys()].flatMap((urn) => said(urn, "error")))],
  };
}

/** The inputs that a step's resource had. A new one may follow any of its type that is deleted. */
function inputsBefore({ op, urn, oldState }: Step, steps: readonly Step[]): Inputs[] {
  const deleted = steps.filter(
    (each) => DELETES.includes(each.op) && typeOf(each.urn) === typeOf(urn),
  );
  return (op === "create" ? deleted.map((each) => each.oldState) : [oldState]).map(
    (state) => state?.inputs ?? {},
  );
}

/** No program runs for a resource that is deleted, so this goes by what state has. */
function reviewDelete(
  type: string,
  { oldState }: Step,
  successors: readonly { readonly step: Step; readonly record?: PlanRecord }[],
  keepsRows: boolean,
): Pick<ResourceReview, "summary" | "data" | "dataLoss"> {
  const inputs = oldState?.inputs ?? {};
  const harmless = (summary: string): ReturnType<typeof reviewDelete> => ({
    summary,
    data: [],
    dataLoss: "no",
  });
  if (oldState?.retainOnDelete)
    return harmless("leaves the stack, and stays in force in the database");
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
  const removal = describeRemoval(type, inputs, keepsRows);
  return { ...removal, dataLoss: removal.data.length > 0 ? "yes" : "no" };
}

/** A rollup with another source or target no longer keeps the rows that the old one did. */
function endsRollup(
  type: string,
  { oldState, newState }: Step,
  keptTables: readonly string[],
): boolean {
  const ends = ({ source, into }: Inputs): string => digestOf({ source, into });
  return (
    type === "Rollup" &&
    keptTables.includes(tableOf(type, oldState?.inputs ?? {}) ?? "") &&
    ends(oldState?.inputs ?? {}) !== ends(newState?.inputs ?? {})
  );
}

import {
  type PlanRecord,
  readRecord,
  type PlanParts,
  splitPlan,
} from "../../engine/operations/reports";
import { describeRemoval } from "../../resources/change-risk";
import { typeNamed } from "../../resources/hcl-names";
import type { ResourceType } from "../../resources/resource-kind";
import type { TerraformPlan } from "./read-terraform-plan";
import type { ResourceReview, Review } from "./review-preview";

const NO_PLAN = "The provider gave no plan for this change.";
const OPERATIONS = ["create", "update", "replace", "delete"];

interface Shown extends PlanParts {
  readonly address?: string;
  readonly record: PlanRecord;
}

export function reviewTerraformPlan({ changes, diagnostics, ids }: TerraformPlan): Review {
  const notes = diagnostics.filter(({ severity }) => severity === "warning");
  const shown = notes.flatMap(({ address, detail }): Shown[] => {
    const lines = detail.split("\n").map((line) => line.slice(1));
    const record = readRecord(lines.pop() ?? "");
    return record?.subject ? [{ address, record, ...splitPlan(lines.join("\n")) }] : [];
  });
  const adviceOn = (address: string): string[] =>
    notes
      .filter((each) => each.address === address && each.summary.startsWith("Advice on "))
      .flatMap(({ detail }) => detail.split("\n\n"));
  const keptForRollups = shown.flatMap(({ record }) => record.awaitsRollup ?? []);

  // The policy that would say so may not have been planned.
  const isPartial = notes.some(({ summary }) => summary.includes("targeting is in effect"));

  const ours = changes.flatMap(({ action, resource }) => {
    const type = typeNamed(resource.resource_type);
    return type ? [{ type, action, address: resource.addr }] : [];
  });
  const unclaimed = new Set(shown);
  const changed = ours
    .filter(({ action }) => OPERATIONS.includes(action))
    .map(({ type, action, address }): ResourceReview => {
      const fits = ({ record }: Shown): boolean =>
        record.subject?.type === type && record.subject.isDeleted === (action === "delete");
      // A resource that has left the configuration has no address in its warnings.
      const own = [...unclaimed].find((each) => fits(each) && each.address === address);
      const plan =
        own ??
        [...unclaimed].find(
          (each) => fits(each) && each.address === undefined && action === "delete",
        );
      if (plan) unclaimed.delete(plan);
      const { table, name = table, formerTable = table, isRenamed } = plan?.record.subject ?? {};
      const review = reviewOf(
        type,
        own || !plan ? address : (name ?? address),
        action,
        plan,
        adviceOn(address),
      );
      const endsRollup = type === "Rollup" && (action === "delete" || isRenamed === true);
      if (endsRollup && keptForRollups.includes(formerTable ?? ""))
        return { ...review, data: describeRemoval(type, {}, true).data, dataLoss: "yes" };
      // A tainted resource is planned as if it were new, so its former source is not known.
      const mayEndRollup =
        (endsRollup && isPartial) ||
        (type === "Rollup" && action === "replace" && (isPartial || keptForRollups.length > 0));
      return {
        ...review,
        dataLoss: mayEndRollup ? "unknown" : riskOf(type, action, plan?.record, ids.get(address)),
      };
    });
  const unchecked = [...unclaimed]
    .filter(
      ({ record, address }) => !record.inspected && !changed.some(({ name }) => name === address),
    )
    .map((each) =>
      reviewOf(
        each.record.subject?.type ?? "",
        each.address ?? "",
        "same",
        each,
        adviceOn(each.address ?? ""),
      ),
    );

  return {
    resources: [...changed, ...unchecked],
    errors: diagnostics
      .filter(({ severity }) => severity === "error")
      .map(({ summary, detail }) => `${summary}: ${detail}`),
    leftInForce: ours
      .filter(({ action }) => ["remove", "forget"].includes(action))
      .map(
        ({ address }) =>
          `${address} leaves the state, and stays in force in the database. To end it, run: pgpartition unmanage`,
      ),
    warnings: notes
      .filter(({ summary }) => summary.startsWith("Advice on "))
      .filter(({ address }) => ![...changed, ...unchecked].some(({ name }) => name === address))
      .map(({ detail }) => detail),
  };
}

function reviewOf(
  type: string,
  name: string,
  operation: string,
  plan: Shown | undefined,
  advice: readonly string[],
): ResourceReview {
  const { summary = "", data = [], locks = [], sql = [], record } = plan ?? {};
  const warnings = [...advice, ...(plan ? [] : [NO_PLAN])];
  return {
    type,
    name,
    table: record?.subject?.table,
    operation,
    summary,
    data,
    locks,
    sql,
    warnings,
    checked: record?.inspected ?? false,
    dataLoss: "no",
  };
}

/** Without a plan that was made from the database, nothing that can take rows passes. */
function riskOf(
  type: ResourceType,
  action: string,
  record: PlanRecord | undefined,
  formerId: string | undefined,
): ResourceReview["dataLoss"] {
  if (record?.losses) return "yes";
  if (type !== "PartitionedTable" && type !== "RetentionPolicy") return "no";
  // A replacement spares the old table only if it is for the same one.
  const mayDropOld =
    type === "PartitionedTable" &&
    action === "replace" &&
    (formerId === undefined || record?.holder !== formerId || record.subject?.isRenamed);
  const isHarmless = record?.inspected === true || record?.subject?.cannotLose === true;
  return isHarmless && !mayDropOld ? "no" : "unknown";
}

// A provider can show a plan only as warnings. The last line of each is for `pgpartition report`.

import { printable } from "../engine/operations/text";
import { digestOf, formatRecord } from "../engine/operations/reports";
import { couldLoseData } from "../resources/change-risk";
import { HCL_TYPES } from "../resources/hcl-names";
import type { Inputs } from "../resources/inputs";
import type { Preview } from "../resources/preview";
import type { ResourceType } from "../resources/resource-kind";
import { type Diagnostic, warning } from "./diagnostics";
import { OUTPUTS } from "./fields";
import { nameOf } from "./run";
import { inHclTerms } from "./wording";

/** The CLI would wrap a line that is not indented. */
export const indented = (text: string): string => text.replace(/^/gm, " ");

export function showPlan(
  type: ResourceType,
  name: string,
  inputs: Inputs,
  { plan = "", warnings, facts = { inspected: false } }: Preview,
  { isChanging, former }: { readonly isChanging: boolean; readonly former?: Inputs },
): Diagnostic[] {
  const title = `${HCL_TYPES[type]} ${name}`;
  const [words = "", ...sql] = plan.split(/(?=^SQL:$)/m);
  const subject = {
    type,
    table: tableOf(type, inputs),
    isDeleted: false,
    isRenamed:
      former && (nameOf(type, former) !== name || tableOf(type, former) !== tableOf(type, inputs)),
    formerTable: former && tableOf(type, former),
    // A new resource may follow any other.
    cannotLose: !couldLoseData(type, inputs.args, [former?.args ?? {}]),
  };
  const record = formatRecord({ format: 1, inputs: digestOf(inputs.args), ...facts, subject });
  const text = isChanging ? [inHclTerms(words) + sql.join(""), record] : [record];
  const advice = warnings.map((each) => printable(inHclTerms(each)));
  return [
    ...(isChanging || !facts.inspected || facts.awaitsRollup
      ? [warning(`${isChanging ? "Plan for" : "Note on"} ${title}`, indented(text.join("\n")))]
      : []),
    ...(advice.length > 0 ? [warning(`Advice on ${title}`, advice.join("\n\n"))] : []),
  ];
}

export function tableOf(type: ResourceType, inputs: Inputs): string | undefined {
  if (type === "Rollup")
    return nameOf("RetentionPolicy", { ...inputs, args: { table: inputs.args.source } });
  return "qualifiedName" in OUTPUTS[type] ? nameOf(type, inputs) : undefined;
}

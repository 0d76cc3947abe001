import { hasBacklog } from "../../../inspect/questions/rewrite-questions";
import type { Relation } from "../../../model/snapshot/relation";
import { isUnderWay, type Rewrite } from "../../../model/snapshot/rewrite";
import type { Snapshot } from "../../../model/snapshot/snapshot";
import { copyOf } from "../../../model/snapshot/table-record";
import { call } from "../../../model/sql/call";
import { qualified, type QualifiedName } from "../../../model/sql/quote";
import type { PartsOf, Step } from "../../../model/step/step";
import { subjectOf } from "../../layout/replacement";
import { capture, type RewriteContext, rewriteJob } from "../mechanism/rewrite-steps";
import { convertStep } from "./conversion-context";
import { stopCapture } from "./conversion-record";

// A copy that is held before its swap, and an original that is kept after it, follow by their log.

type Converted = Snapshot & { readonly relation: Relation };

/** How the steps of a rewrite see a table that is replaced whole. */
export function wholeTableContext(
  { table, relation }: Converted,
  rewrite: RewriteContext["rewrite"],
): Pick<RewriteContext, "rewrite" | "what" | "captured" | "references"> {
  return {
    rewrite,
    what: qualified(table),
    captured: [{ table, mode: "SHARE", subtree: relation.partitions.length > 0 }],
    references: relation.references,
  };
}

export function beginCopySql(
  name: string,
  source: QualifiedName,
  target: QualifiedName,
  phase: Rewrite["phase"],
): string {
  const description = {
    name,
    purpose: "convert",
    goal: `copy ${qualified(source)}`,
    phase,
    isHot: true,
    sources: [qualified(source)],
    target: qualified(target),
  };
  return call("begin_rewrite", JSON.stringify(description));
}

/** The swap has begun to capture the writes that name the table itself. */
export function beginKeeping(snapshot: Converted, copy: Rewrite): Step[] {
  const context = wholeTableContext(snapshot, copy);
  return isUnderWay(copy)
    ? [
        capture(context),
        rewriteJob(
          context,
          "compare the table with its original",
          "index_keyless_target",
          "keep_in_step",
        ),
      ]
    : [];
}

/** For maintenance. */
export function keepCopyInStep(snapshot: Snapshot): Step[] {
  const { record, relation, ask } = snapshot;
  const [copy, { phase, target } = {}] = [copyOf(record), record?.conversion];
  if (
    !relation ||
    !target ||
    copy?.phase !== "indexing" ||
    (phase !== "mirroring" && phase !== "keeping")
  )
    return [];
  if (!copy.isObsolete && !(copy.log && ask(hasBacklog(copy.log)))) return [];
  const summary = `apply the latest writes to ${qualified(target)}`;
  const step = rewriteJob(
    wholeTableContext({ ...snapshot, relation }, copy),
    summary,
    "keep_in_step",
  );
  return [{ ...step, headline: undefined, subject: subjectOf(copy.name), onSchedule: true }];
}

export function stopOldCapture(
  { table, relation }: Converted,
  parts: PartsOf<"transaction"> = {},
): Step {
  return convertStep("stop the capture of the first release", {
    headline: "",
    locks: [{ table, mode: "ACCESS EXCLUSIVE", subtree: relation.partitions.length > 0 }],
    statements: [stopCapture(table)],
    ...parts,
  });
}

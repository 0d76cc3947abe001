import type { Rewrite } from "../../../model/snapshot/rewrite";
import { copyOf } from "../../../model/snapshot/table-record";
import { call } from "../../../model/sql/call";
import { identifier, literal, qualified, regclass } from "../../../model/sql/quote";
import { type Step, tablesCreatedBy } from "../../../model/step/step";
import { count, formatBytes } from "../../../model/text";
import { rewriteName } from "../../layout/replacement";
import { usableBudgetMs } from "../../rules/pause";
import { descendants } from "../../tree/partitions";
import {
  backfill,
  bringLevel,
  capture,
  endMirror,
  reconcile,
  type RewriteContext,
  rewriteJob,
  stageKeys,
  workersOf,
} from "../mechanism/rewrite-steps";
import { type ConversionContext, convertStep, nameBeside } from "./conversion-context";
import { beginConversion, enterPhase, holdReplaced, updateConversion } from "./conversion-record";
import { followSource, sideOf } from "./follow-source";
import { indexCopyName } from "./index-copies";
import { beginCopySql, stopOldCapture, wholeTableContext } from "./keep-in-step";
import { createTargetSql, layOutTarget } from "./make-target";
import { swapPauseMs, swapStep } from "./swap";

/** All that is left of a copy, from the phase that it is in. */
export function planCopy(context: ConversionContext): Step[] {
  const { table, conversion, options, record, relation, targetName, watchers, timeouts, ask } =
    context;
  const isHeld = options.cutover === "hold";
  const { losses, gains } = followSource(context);
  if (conversion?.phase === "mirroring" && isHeld && losses.length + gains.length === 0) return [];
  const found = copyOf(record);
  const name = found?.name ?? rewriteName(relation.oid);
  const isNew = !conversion || conversion.phase === "preparing";
  const phase = found
    ? found.phase === "copying"
      ? "copying"
      : "indexing"
    : isNew || conversion.phase === "copying"
      ? "copying"
      : "indexing";
  const rewrite: RewriteContext = {
    ...wholeTableContext(context, { name, purpose: "convert", phase, handover: "mirror" }),
    ask,
    timeouts,
    sources: [relation],
    spec: context.spec ?? record?.spec,
  };

  // Rows that move to a further partition would be published, as that is made beside the table.
  const laysOut = isNew || (phase === "indexing" && watchers?.publishedWith === undefined);
  const layout = laysOut ? layOutTarget(context, isNew ? "the rows" : undefined) : [];
  const begin = {
    preparation: [beginCopySql(name, table, targetName, phase)],
    // In a published schema, the target is elsewhere from here on.
    replans: watchers?.publishedWith !== undefined,
  };
  const start = isNew
    ? [
        ...(conversion ? [] : [create(context)]),
        ...layout,
        convertStep("begin the copy", {
          ...begin,
          headline: "",
          bookkeeping: [enterPhase(table, "copying")],
        }),
      ]
    : found
      ? resume(context, rewrite, found)
      : [stopOldCapture(context, { ...begin, replans: true })];

  const copying =
    phase === "copying"
      ? backfill(rewrite).map((each) =>
          each.copies ? { ...each, headline: describeCopy(each.copies) } : each,
        )
      : [];
  const settling =
    phase === "copying" || gains.length > 0
      ? [{ ...reconcile(rewrite), bookkeeping: [enterPhase(table, "indexing")] }]
      : [];
  // The rows that a sample missed get their partitions in the next plan.
  const filling = [...copying, ...settling, ...gains].map((each, at, all) => ({
    ...each,
    replans: phase === "copying" && at === all.length - 1,
  }));
  const compare = rewriteJob(rewrite, "compare the contents", "prove_rewrite");
  const proving = [
    rewriteJob(rewrite, "index the rows if they have no key", "index_keyless_target"),
    // Queries need statistics from the moment of the swap.
    {
      ...compare,
      headline: undefined,
      statements: [...compare.statements, `ANALYZE ${qualified(targetName)}`],
      workers: workersOf(rewrite),
    },
  ];
  const end = isHeld
    ? [
        convertStep("hold: keep the copy in step, and do not swap", {
          // Anyone may write to the copy while it waits, so the swap compares them again.
          bookkeeping: [
            enterPhase(table, "mirroring"),
            `UPDATE pgpartition.rewrite SET proved_at = NULL WHERE name = ${literal(name)}`,
          ],
          replans: true,
        }),
      ]
    : cutOver(context, rewrite, layout);
  return [
    ...start,
    capture(rewrite),
    ...losses,
    ...filling,
    ...(isNew ? [] : layout),
    ...proving,
    ...end,
  ];
}

function describeCopy({ rows, bytes }: { rows: number; bytes: number }): string {
  return `copy about ${count(rows, "row")}, which takes about ${formatBytes(bytes)} of extra disk`;
}

function create(context: ConversionContext): Step {
  const { table, targetName: target, signature, bookkeeping } = context;
  return convertStep(`create ${qualified(target)} to copy into`, {
    preparation: createTargetSql(context),
    bookkeeping: [
      ...bookkeeping.start,
      beginConversion(table, { method: "copy", phase: "preparing", signature, target }),
    ],
    creates: { schema: target.schema, tables: 1 },
  });
}

function resume(
  { table, conversion, signature }: ConversionContext,
  rewrite: RewriteContext,
  found: Rewrite,
): Step[] {
  const waited = conversion?.phase === "mirroring" || conversion?.phase === "keeping";
  const bookkeeping = [
    updateConversion(table, `phase = 'indexing', signature = ${literal(signature)}`),
  ];
  return [
    ...(found.phase === "mirroring" ? [endMirror(rewrite)] : []),
    ...(waited ? [convertStep("resume the conversion", { headline: "", bookkeeping })] : []),
  ];
}

function cutOver(
  context: ConversionContext,
  rewrite: RewriteContext,
  layout: readonly Step[],
): Step[] {
  const { table, indexCopies, target, options, record, relation, spec, timeouts } = context;
  const oldName = nameBeside(context, "original");
  const side = sideOf(context);
  const partitions = (target ? descendants(target).length : 0) + tablesCreatedBy(layout);
  // If the swap has no time to add them, the copy gets its foreign keys first.
  const hasKeys =
    relation.references.length > 0 &&
    swapPauseMs(context, partitions) > usableBudgetMs(timeouts) / 2;
  const turned = `source = ${regclass(table)}, target = ${regclass(oldName)}, source_columns = pgpartition.column_fingerprint(${regclass(table)})`;
  const cluster = spec
    ? undefined
    : indexCopies.find(({ source }) => source.name === record?.plainForm?.clusterIndex);
  const kept = rewriteName(relation.oid, "original");
  const swap = swapStep(context, {
    oldName,
    partitions,
    hasKeys,
    preparation: [
      call("hand_over_held", table, context.targetName),
      call("queue_swap", rewrite.rewrite.name),
    ],
    first: [call("run_whole_queue")],
    indexes: indexCopies.map(({ source, definition }) => ({
      name: source.name,
      copy: indexCopyName(source, side),
      retired: indexCopyName({ name: source.name, definition }, side === "new" ? "old" : "new"),
    })),
    then: cluster
      ? [`ALTER TABLE ${qualified(table)} CLUSTER ON ${identifier(cluster.source.name)}`]
      : [],
    last: [
      updateConversion(table, turned),
      ...(options.keepOriginal
        ? [beginCopySql(kept, table, oldName, "indexing"), call("capture_table_alone", kept)]
        : [holdReplaced(oldName, spec ?? record?.spec)]),
    ],
    keepsKeys: false,
    keepsIdentity: true,
    undo: [endMirror(rewrite)],
  });
  return [...bringLevel(rewrite), ...(hasKeys ? [stageKeys(rewrite)] : []), swap];
}

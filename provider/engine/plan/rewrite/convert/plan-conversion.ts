import { createHash } from "node:crypto";
import { dependentsOf } from "../../../inspect/questions/dependents";
import { linkedConversions, watchersOf } from "../../../inspect/questions/rewrite-questions";
import { whyOutOfStep } from "../../../model/describe/describe-rewrite";
import { formatDuration } from "../../../model/keys/duration";
import type { NormalizedSql } from "../../../model/snapshot/normalized-sql";
import type { Relation } from "../../../model/snapshot/relation";
import type { Snapshot } from "../../../model/snapshot/snapshot";
import { type Conversion, copyOf } from "../../../model/snapshot/table-record";
import { isRolling, keyColumnsOf, levelsOf } from "../../../model/spec/layout-spec";
import type { ResourceIdentity } from "../../../model/spec/resource-identity";
import { type TableSpec, type Timeouts, undoWindowOf } from "../../../model/spec/table-spec";
import { call } from "../../../model/sql/call";
import { qualified, type QualifiedName } from "../../../model/sql/quote";
import { combine, type Work } from "../../../model/step/plan";
import type { Step } from "../../../model/step/step";
import { structureConflict } from "../../layout/check-layout";
import { planKeptDrops } from "../../retention/plan-kept-tables";
import { rewriteReason } from "../../shape/plan-columns";
import { undeclaredIn } from "../../shape/plan-shape";
import {
  holdTable,
  releasePolicy,
  releaseSpec,
  saveSpec,
  setUndeclared,
  startUndoWindow,
} from "../../steps/bookkeeping";
import { assertNotInCitus } from "../../tree/citus-limits";
import { existingTable } from "../../tree/existing-table";
import { endRewrites, ofPartitions } from "../mechanism/plan-rewrites";
import { endMirror } from "../mechanism/rewrite-steps";
import { consequences } from "./consequences";
import { type ConversionContext, nameBeside } from "./conversion-context";
import { BUILT_FOR_ATTACH } from "./fit-indexes";
import { indexCopiesOf } from "./index-copies";
import { wholeTableContext } from "./keep-in-step";
import { assertConvertible, retyped } from "./obstacles";
import { planAttach } from "./plan-attach";
import { planCopy } from "./plan-copy";
import { planEnd, planFinish } from "./plan-finish";

type Existing = Snapshot & { readonly relation: Relation };

export interface ConversionFacts {
  /** The table that is not in use. */
  readonly other?: Relation;
  readonly normalized?: NormalizedSql;
}

const UNPARTITIONING = "plain";

const followedBy = (table: QualifiedName, what: string): string =>
  `In the same run, ${qualified(table)} is then ${what}. Those steps can only be planned after these.`;

/** The work of converting a table, or nothing when it can be brought to its spec in place. */
export function planConversion(
  spec: TableSpec,
  snapshot: Existing,
  facts: ConversionFacts,
  resource: ResourceIdentity,
): Work | undefined {
  const { convert: options, table } = spec;
  const { record, relation } = snapshot;
  const conversion = record?.conversion;
  if (conversion?.phase === "swapped")
    return combine({ steps: planFinish(snapshot, conversion, options?.keepOriginal ?? false) });
  const needed = options !== undefined && needsConversion(spec, snapshot, facts.normalized);
  if (conversion?.phase === "keeping") {
    return options?.keepOriginal && !needed
      ? undefined
      : combine({
          steps: planEnd(
            snapshot,
            conversion,
            `hold the original for ${formatDuration(undoWindowOf(spec))}`,
          ),
          warnings: needed ? [followedBy(table, "converted")] : [],
        });
  }
  const signature = signatureOf(spec);
  const lost = conversion?.method === "copy" && !canGoOn(snapshot, conversion);
  if (conversion && (!needed || lost || conversion.signature !== signature)) {
    return combine({
      steps: planEnd(
        snapshot,
        conversion,
        needed ? "cancel the conversion, to start it afresh" : "cancel the conversion",
      ),
      warnings: [
        ...(needed ? [followedBy(table, "converted")] : []),
        ...(conversion.signature === UNPARTITIONING && !lost
          ? [
              `\`pgpartition unpartition\` has not finished for ${qualified(table)}. This drops the plain table that it was about to swap in, also if that is the kept original. To go back after all, finish that command first.`,
            ]
          : []),
      ],
    });
  }
  if (!needed) {
    const cancelled = relation.kind === "table" && record?.specHolder !== undefined && !record.spec;
    return cancelled
      ? combine({
          warnings: [
            `${qualified(table)} is not partitioned, so nothing is managed. Add convert, or remove the resource.`,
          ],
        })
      : undefined;
  }

  assertNotInCitus(relation);
  const undeclared =
    spec.shape && relation.shape ? undeclaredIn(spec.shape, relation.shape, record) : [];
  const bookkeeping = {
    start: [holdTable(table, resource)],
    // What is past retention in the new partitions gets the undo window.
    swap: [...saveSpec(spec, resource), setUndeclared(table, undeclared), startUndoWindow(table)],
  };
  const work = carryOut(snapshot, facts, { spec, options, timeouts: spec, signature, bookkeeping });
  return combine(work, {
    warnings:
      options.cutover === "hold"
        ? [
            `The conversion of ${qualified(table)} is held before its cutover. Set convert.cutover to "auto" to finish it.`,
          ]
        : [],
  });
}

/** Back to a plain table: by way of the original if that is still in step, or else by a copy. */
export function planUnpartition(
  snapshot: Existing,
  facts: ConversionFacts,
  timeouts: Timeouts,
): Work {
  assertNotInCitus(snapshot.relation);
  const { table, relation, record } = snapshot;
  const conversion = record?.conversion;
  if (conversion?.phase === "swapped")
    return combine({ steps: planFinish(snapshot, conversion, false) });
  const wayBack =
    conversion?.phase === "keeping" &&
    canGoOn(snapshot, conversion) &&
    facts.other?.kind === "table";
  if (
    conversion &&
    !wayBack &&
    (conversion.signature !== UNPARTITIONING || !canGoOn(snapshot, conversion))
  ) {
    return combine({
      steps: planEnd(snapshot, conversion, "drop what an earlier conversion left"),
      warnings: relation.partitioning ? [followedBy(table, "copied into a plain table")] : [],
    });
  }
  const unfinished = endRewrites(snapshot, ofPartitions(snapshot));
  if (unfinished.length > 0) return combine({ steps: unfinished });
  if (!relation.partitioning) return planKeptDrops(snapshot);
  const options = {
    method: "copy",
    cutover: "auto",
    keepOriginal: false,
    widenUniqueKeys: false,
    parallel: 2,
  } as const;
  const bookkeeping = { start: [], swap: [releasePolicy(table), releaseSpec(table)] };
  return carryOut(snapshot, facts, { options, timeouts, signature: UNPARTITIONING, bookkeeping });
}

function carryOut(
  snapshot: Existing,
  { other, normalized }: ConversionFacts,
  aim: Pick<ConversionContext, "spec" | "options" | "timeouts" | "signature" | "bookkeeping">,
): Work {
  const { relation, record, server, ask } = snapshot;
  const [conversion, shape, dependents] = [
    record?.conversion,
    relation.shape,
    ask(dependentsOf(relation.oid, server)),
  ];
  if (!shape || !dependents) return combine();
  const linked =
    server.catalog.isCurrent && dependents.keys.length > 0
      ? (ask(linkedConversions(relation.oid)) ?? [])
      : [];
  if (linked.length > 0) return awaitLinked(snapshot, linked, aim.timeouts);
  const layout = aim.spec?.layout;
  const own = {
    ...shape,
    indexes: shape.indexes.filter(({ name }) => !BUILT_FOR_ATTACH.test(name)),
  };
  const context: ConversionContext = {
    ...snapshot,
    ...aim,
    shape,
    dependents,
    normalized,
    conversion,
    indexCopies: indexCopiesOf(own, levelsOf(layout).flatMap(keyColumnsOf)),
    targetName: conversion?.target ?? nameBeside(snapshot, "converting"),
    target: other,
    watchers: ask(watchersOf(relation.oid)),
  };
  assertConvertible(context);
  const work =
    aim.options.method === "attach" && isRolling(layout)
      ? planAttach(context, layout)
      : { steps: planCopy(context) };
  return combine(work, { warnings: consequences(context) });
}

function canGoOn({ record }: Snapshot, conversion: Conversion): boolean {
  return conversion.target !== undefined && whyOutOfStep(conversion, copyOf(record)) === undefined;
}

/** Two conversions cannot both move one foreign key, so this one is planned once the other is done. */
function awaitLinked(
  snapshot: Existing,
  linked: readonly string[],
  { retryTimeoutMs }: Timeouts,
): Work {
  const copy = copyOf(snapshot.record);
  const wait: Step = {
    run: "wait",
    kind: "convert",
    summary: `wait for the conversion of ${linked.join(", ")}`,
    statement: call("await_linked_conversions", snapshot.table, retryTimeoutMs),
    replans: true,
  };
  return combine({
    steps: [
      ...(copy?.phase === "mirroring" ? [endMirror(wholeTableContext(snapshot, copy))] : []),
      wait,
    ],
    warnings: [followedBy(snapshot.table, "converted")],
  });
}

function needsConversion(
  spec: TableSpec,
  snapshot: Existing,
  normalized: NormalizedSql | undefined,
): boolean {
  const { relation } = snapshot;
  const { shape } = relation;
  if (!relation.partitioning) return relation.kind === "table";
  if (structureConflict(existingTable(snapshot, spec.layout, spec), levelsOf(spec.layout)))
    return true;
  if (!shape || !normalized) return false;
  const keys = levelsOf(spec.layout).flatMap(keyColumnsOf);
  return (
    (spec.shape?.columns ?? []).some((column) =>
      rewriteReason({ actual: shape, normalized }, column),
    ) || retyped({ spec, shape, normalized }).some(({ name }) => keys.includes(name))
  );
}

function signatureOf({
  layout,
  shape,
  convert,
  partitionSchema,
  partitionName,
}: TableSpec): string {
  const levels = levelsOf(layout).map((level) => ({
    ...level,
    premake: undefined,
    subpartitionBy: undefined,
  }));
  const columns = shape?.columns.map(({ name, type, generated }) => [name, type, generated]);
  return createHash("sha256")
    .update(JSON.stringify([convert?.method, levels, columns, partitionSchema, partitionName]))
    .digest("hex");
}

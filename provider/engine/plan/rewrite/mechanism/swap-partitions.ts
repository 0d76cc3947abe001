import { tablesReferencedBy } from "../../../inspect/questions/reference-questions";
import { isDistributed, type Partition } from "../../../model/snapshot/relation";
import type { Rewrite } from "../../../model/snapshot/rewrite";
import type { TableSpec } from "../../../model/spec/table-spec";
import { call } from "../../../model/sql/call";
import { literal, qualified } from "../../../model/sql/quote";
import type { Lock } from "../../../model/step/lock";
import { type Step, transaction } from "../../../model/step/step";
import { kindOf, subjectOf } from "../../layout/replacement";
import { tablesIn } from "../../layout/replacement-targets";
import { isWorthFencing, scanMs, swapMs } from "../../rules/pause";
import { defaultBytes } from "../../rules/waiting-rows";
import { type Fence, fenceOut } from "../../steps/fence";
import { detachLocks, lockOn } from "../../steps/locks";
import type { Level } from "../../tree/level";
import { descendants } from "../../tree/partitions";
import {
  backfill,
  bringLevel,
  capture,
  endMirror,
  endRewrite,
  prove,
  reconcile,
  type RewriteContext,
  rewriteJob,
  stageKeys,
  workersOf,
} from "./rewrite-steps";

/** All that is left of a rewrite of partitions, from the phase that it is in. `pauseMs` is its swap's. */
export function planReplacement(
  level: Level,
  rewrite: Rewrite,
  spec: TableSpec | undefined,
  pauseMs?: number,
): Step[] {
  const { phase, handover, name, goal } = rewrite;
  const context = contextOf(level, rewrite, spec);
  const { what, sources } = context;
  const cancel = endRewrite(context, `drop the unfinished copy of ${what}`);
  const indexes: Step = {
    run: "backfill",
    kind: kindOf(rewrite.purpose),
    summary: `build the indexes of the copy of ${what}`,
    headline: "",
    rewrite: name,
    statement: `SELECT * FROM pgpartition.index_next_target(${literal(name)})`,
    workers: Math.min(workersOf(context), rewrite.bounds.length),
  };
  const copying = [
    ...(phase === "copying" ? [...backfill(context), reconcile(context)] : []),
    indexes,
    prove(context),
  ];
  const fence = fenceFor(level, rewrite);
  const retreat = [endMirror(context), ...(fence ? [fence.lift] : [])];
  const hasKeys = handover === "mirror" && context.references.length > 0;
  const keys = [
    stageKeys(context),
    {
      ...rewriteJob(
        context,
        `validate the foreign keys of the copy of ${what}`,
        "validate_staged_keys",
      ),
      undo: cancel,
      fallback: retreat,
    },
  ];
  const swap = transaction(kindOf(rewrite.purpose), goal, {
    headline: pauseMs === undefined ? undefined : "",
    preparation: [call("queue_swap", name)],
    locks: [
      ...(rewrite.byStatement ? level.path : []).map(({ level: above }): Lock => ({
        table: above.parent,
        mode: "ACCESS EXCLUSIVE",
      })),
      ...detachLocks(level, sources, true),
    ],
    statements: [
      ...(fence ? [fence.trust] : []),
      call("run_whole_queue"),
      ...(fence ? [fence.liftSql()] : []),
    ],
    readsRows: true,
    pauseMs: pauseMs ?? swapMs(tablesIn(sources) + rewrite.bounds.length, level.relation),
    undo: retreat,
  });
  const clear = endRewrite(
    { ...context, rewrite: { ...rewrite, phase: "swapped" } },
    `hold what the copy of ${what} has replaced`,
  );
  // Only a move leaves the partitions as the rest of the plan expects them.
  const isMove = sources.length === 1 && rewrite.bounds.length === 1 && rewrite.purpose === "tier";
  return [
    ...(phase === "mirroring"
      ? []
      : [capture(context), ...copying.map((each) => ({ ...each, undo: cancel }))]),
    ...(fence?.raise ?? []),
    ...bringLevel(context),
    ...(hasKeys ? keys : []),
    swap,
    ...clear.map((each) => ({ ...each, replans: !isMove && each === clear.at(-1) })),
  ].map((each) => ({ ...each, subject: subjectOf(name) }));
}

function contextOf(
  level: Level,
  rewrite: Rewrite,
  spec: TableSpec | undefined,
): RewriteContext & { sources: Partition[] } {
  const { ask, timeouts, path, parent } = level;
  const sources = level.branch.partitions.filter(({ oid }) => rewrite.sources.includes(oid));
  const above = rewrite.byStatement ? [...path.map((each) => each.level.parent), parent] : [];
  const references = descendants({ partitions: sources }).flatMap(
    ({ oid }) => ask(tablesReferencedBy(oid)) ?? [],
  );
  return {
    ask,
    timeouts,
    spec,
    rewrite,
    sources,
    what: describeSources(sources),
    captured: [
      ...above.map((table): Lock => ({ table, mode: "SHARE" })),
      ...sources.map((each) => lockOn(each, "SHARE")),
    ],
    references: [...new Map(references.map((each) => [qualified(each), each])).values()],
  };
}

export function describeSources([first, ...others]: readonly Partition[]): string {
  const name = first ? qualified(first.name) : "a partition";
  return others.length > 0 ? `${name} and ${others.length} more` : name;
}

/** Each ATTACH reads a default partition that stays, unless a fence rules its keys out. */
function fenceFor(level: Level, { sources, bounds }: Rewrite): Fence | undefined {
  const { defaultPartition, timeouts } = level;
  if (!defaultPartition || sources.includes(defaultPartition.oid) || isDistributed(level.relation))
    return undefined;
  const scans = bounds.length * scanMs(defaultBytes(level));
  return isWorthFencing(scans, timeouts) ? fenceOut(level, defaultPartition, bounds) : undefined;
}

import { type Watchers, watchersOf } from "../../inspect/questions/rewrite-questions";
import { type KeyRange, overlap } from "../../model/keys/key-range";
import { parseBound } from "../../model/keys/key-type";
import { identifier, qualified } from "../../model/sql/quote";
import { recordStep, type TransactionStep } from "../../model/step/step";
import { count } from "../../model/text";
import { beyondBudget, tablesPerSwap } from "../rules/pause";
import { recordLevel } from "../steps/bookkeeping";
import { isReferredTo } from "../steps/referrers";
import { whyNoReset } from "../steps/reset-senders";
import { isRangeLevel, type Level, type RangeLevel } from "../tree/level";
import { type Precautions, rowsToMove } from "./attach-step";
import { type Attachment, attachmentOfRange } from "./attachment";
import type { NewPartition } from "./build-partition";
import { beginRewrite, type Replacement, rewriteOf, whyIrreplaceable } from "./replacement";
import { tablesIn } from "./replacement-targets";

// How rows get to the partitions that are attached for them: by a rewrite, or within the attach.

export interface Moves {
  /** The first steps of the rewrites. */
  readonly begins: TransactionStep[];
  /** What those do, or leave to the next. */
  readonly rewritten: Set<Attachment>;
  readonly precautions: Map<Attachment, Omit<Precautions, "isFenced">>;
  /** What would stop a subscriber. */
  readonly unsafe: Set<Attachment>;
  readonly notes: string[];
}

/** Whether a rewrite that has begun makes these partitions, or has to end before their rows can move. */
export function awaitsRewrite(level: Level, attachment: Attachment): boolean {
  const { aside, range, partitions } = attachment;
  if (!aside || level.replacement) return false;
  if (aside.sources.some((source) => rewriteOf(level, source))) return true;
  const draining = level.defaultPartition && rewriteOf(level, level.defaultPartition);
  if (!draining) return false;
  const isTaken = (bound: string): boolean =>
    range && isRangeLevel(level) && bound !== "DEFAULT"
      ? overlap(range, parseBound(level.key.type, bound))
      : partitions.some((each) => each.bound === bound);
  return rowsToMove(attachment) > 0 || draining.bounds.some(isTaken);
}

export function chooseMoves(
  level: Level,
  movers: readonly Attachment[],
  isSlow: (each: Attachment) => boolean,
): Moves {
  const moves: Moves = {
    begins: [],
    rewritten: new Set(),
    precautions: new Map(),
    unsafe: new Set(),
    notes: [],
  };
  const drained = movers.filter(({ aside }) => aside?.sources.length === 0);
  const groups = [
    drained,
    ...movers.filter((each) => !drained.includes(each)).map((each) => [each]),
  ];
  for (const group of level.replacement ? [] : groups) {
    const [first] = group;
    const source = first?.aside?.sources[0] ?? level.defaultPartition;
    if (!first || !source) continue;
    const watchers = level.ask(watchersOf(source.oid));
    const begin = first.aside && first.waiting !== undefined ? rewriteFor(level, group) : undefined;
    const slow = group.some(isSlow);
    // Such a rewrite has no mirror, so current writes hold it up longer than a few rows would.
    const isBetterDirect =
      watchers?.publishedWith === "database" &&
      !watchers.missesMoves &&
      !slow &&
      group.some(({ busy }) => busy);
    if (typeof begin !== "object" || isBetterDirect) {
      moveDirectly(level, group, watchers, moves);
      if (typeof begin === "string" && (slow || moves.unsafe.has(first))) moves.notes.push(begin);
    } else if (slow || watchers?.isPublished) {
      moves.begins.push(begin);
      for (const each of group) moves.rewritten.add(each);
    } else {
      for (const each of group) moves.precautions.set(each, { fallback: begin });
    }
  }
  return moves;
}

function moveDirectly(
  level: Level,
  group: readonly Attachment[],
  watchers: Watchers | undefined,
  moves: Moves,
): void {
  const { isPublished, publishedWith, byPartition, missesMoves } = watchers ?? {};
  const canHide =
    isPublished &&
    !publishedWith &&
    !byPartition &&
    !isReferredTo(level.relation) &&
    !whyNoReset(level);
  for (const each of group) {
    if (canHide && !each.fromSiblings) moves.precautions.set(each, { isUnpublished: true });
    else if (missesMoves !== undefined && rowsToMove(each) > 0) moves.unsafe.add(each);
  }
  const waiting = group.find((each) => moves.unsafe.has(each));
  if (!waiting) return;
  moves.notes.push(
    `Waiting to ${waiting.step.summary}: the subscribers of the publication ${identifier(missesMoves ?? "")} could not follow the rows that it moves. Have it publish inserts and deletes, and give the table a replica identity.`,
  );
}

/** The first step of a rewrite for as many of `group` as one swap has time for, or why there can be none. */
function rewriteFor(level: Level, group: readonly Attachment[]): TransactionStep | string {
  const { defaultPartition, relation, timeouts } = level;
  const { spec, sources: siblings = [] } = group[0]?.aside ?? {};
  const rest = defaultPartition ? [defaultPartition] : [];
  const sources = [...siblings, ...rest];
  let room = tablesPerSwap(relation, timeouts) - tablesIn(sources) - tablesIn(rest);
  const taken = group.filter(
    ({ step }, at) => (room -= step.creates?.tables ?? 1) >= 0 || at === 0,
  );
  const names = (siblings.length > 0 ? siblings : rest)
    .map(({ name }) => qualified(name))
    .join(", ");
  const replacement: Replacement = {
    purpose: siblings.length > 0 ? "regroup" : "drain",
    goal:
      siblings.length > 0
        ? `change the keys of ${names}`
        : `drain ${names} into ${count(taken.length, "partition")}`,
    sources,
    targets: [
      ...taken.flatMap(({ aside }) => aside?.targets ?? []),
      ...rest.map((each) => ({ copyOf: each, bound: "DEFAULT" })),
    ],
    isHot: group.some(({ live }) => live),
  };
  const refusal = (why: string): string => `A copy cannot ${replacement.goal} online: ${why}`;
  const obstacle = whyIrreplaceable(level, replacement);
  if (obstacle !== undefined) return refusal(obstacle);
  const begin = beginRewrite(level, { spec }, replacement, {
    headline: replacement.goal,
    onSchedule: taken.every(({ step }) => step.onSchedule),
    bookkeeping: taken.flatMap(({ aside }) => aside?.bookkeeping ?? []),
  });
  const excess = beyondBudget(begin.pauseMs, timeouts);
  return excess === undefined ? begin : refusal(`its swap ${excess}`);
}

/**
 * For rows that are past retention, in a published table: deleting them would be published, and
 * their return would not. They get partitions, which then expire like any other and are held.
 */
export function drainLateRows(
  level: RangeLevel,
  late: readonly NewRange[],
): TransactionStep | string {
  return rewriteFor(
    level,
    late.map((range) => ({
      ...attachmentOfRange(level, range.name, range),
      live: false,
      step: { ...recordStep("", []), onSchedule: true },
      aside: {
        spec: level.record?.spec,
        sources: [],
        targets: [{ ...range, isWhole: true }],
        bookkeeping: [
          recordLevel(level.table, level.parent, { raise: { tightened_cutoff: range.to } }),
        ],
      },
    })),
  );
}

type NewRange = NewPartition & KeyRange;

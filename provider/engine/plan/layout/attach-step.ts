import { anyBound } from "../../model/keys/bound";
import { call } from "../../model/sql/call";
import { qualified } from "../../model/sql/quote";
import type { TransactionStep } from "../../model/step/step";
import { passDownSql } from "../rules/inheritance";
import { moveMs, scanMs } from "../rules/pause";
import { defaultBytes } from "../rules/waiting-rows";
import { attachLocks, detachLocks } from "../steps/locks";
import { predicateOf } from "../steps/prove-bound";
import { detachSql } from "../steps/remove-partition";
import { resetSenders } from "../steps/reset-senders";
import { isRangeLevel, type Level } from "../tree/level";
import type { Attachment } from "./attachment";

/** How the rows that an attach takes in are kept from being missed. */
export interface Precautions {
  /** Behind a fence there are none to take. */
  readonly isFenced: boolean;
  /** Begins a rewrite in its place, if any other session could notice. Without it, old snapshots are waited for. */
  readonly fallback?: TransactionStep;
  /** The default partition is out of the table while its rows leave, so that nothing is published. */
  readonly isUnpublished?: boolean;
}

export function rowsToMove({ waiting = 0, fromSiblings }: Attachment): number {
  return waiting + (fromSiblings?.rows ?? 0);
}

/** One transaction, in which any rows that belong in the new partitions are deleted and inserted again. */
export function attachStep(
  level: Level,
  attachment: Attachment,
  precautions: Precautions,
): TransactionStep {
  const {
    partitions,
    waiting,
    live,
    fromSiblings,
    afterAttach = [],
    step: parts,
    range,
  } = attachment;
  const { isFenced, fallback, isUnpublished } = precautions;
  const { defaultPartition, parent, relation } = level;
  const source = !isFenced && (live || waiting !== 0) ? defaultPartition : undefined;
  const moving = source !== undefined || fromSiblings !== undefined;
  const [first] = partitions;
  const attach = ({ name, bound }: Attachment["partitions"][number]): string =>
    `ALTER TABLE ${qualified(parent)} ATTACH PARTITION ${qualified(name)} ${bound}`;
  const take = source
    ? [
        call(
          "take_rows",
          source.name,
          anyBound(
            source,
            partitions.map(({ bound }) => predicateOf(level, bound)),
          ),
        ),
      ]
    : [];
  const put = moving ? [call("put_rows", fromSiblings || !first ? parent : first.name)] : [];
  const attaching = [
    ...parts.statements,
    ...partitions.map(attach),
    ...afterAttach,
    // Which index is the parent's is known only now.
    ...(relation.identityIsIndex
      ? partitions.map(({ name }) => passDownSql(name, level.table))
      : []),
  ];
  // Nothing uses the target of a conversion yet.
  const isInUse = moving && !level.replacement;
  const expectsRows = waiting === undefined || rowsToMove(attachment) > 0;
  const isWatched = isInUse && (fallback !== undefined || !expectsRows);
  const precaution = fallback ? call("assert_unobserved") : call("outwait_snapshots", 1000, false);
  const scan = isFenced ? 0 : scanMs(defaultBytes(level));
  const locks =
    source && isUnpublished
      ? detachLocks(level, [], true)
      : attachLocks(level, source && "ACCESS EXCLUSIVE");
  return {
    ...parts,
    range: range && isRangeLevel(level) ? { ...range, type: level.key.type } : undefined,
    locks: parts.locks[0]?.table === parent ? parts.locks : [...locks, ...parts.locks],
    preparation: [...(isInUse && expectsRows ? [precaution] : []), ...parts.preparation],
    statements: [
      ...(defaultPartition && isFenced ? [call("trust_fence", defaultPartition.name)] : []),
      ...(source ? (attachment.beforeTaking ?? []) : []),
      ...(source && isUnpublished
        ? [
            detachSql(level, source.name),
            ...resetSenders(level),
            ...take,
            ...put,
            ...attaching,
            attach(source),
            ...resetSenders(level),
          ]
        : [...take, ...attaching, ...put]),
      ...(isWatched ? [call("assert_move_unobserved")] : []),
    ],
    readsRows: moving || scan > 0,
    pauseMs:
      scan * (source ? (waiting === 0 ? 2 : 3) : 1) +
      scanMs(fromSiblings?.bytes ?? 0) * 3 +
      moveMs(rowsToMove(attachment), relation),
    // A row may reach the default between the plan and the step.
    tentative: defaultPartition !== undefined && !moving,
    fallback: fallback && [...(parts.undo ?? []), fallback],
  };
}

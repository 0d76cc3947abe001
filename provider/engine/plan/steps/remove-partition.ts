import { later } from "../../model/keys/calendar";
import type { Duration } from "../../model/keys/duration";
import { isDistributed, type Relation, type Partition } from "../../model/snapshot/relation";
import { call } from "../../model/sql/call";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import { transaction, type TransactionStep } from "../../model/step/step";
import type { Level } from "../tree/level";
import { throughGate } from "./gate";
import { detachLocks } from "./locks";
import { isReferredTo } from "./referrers";

export function detachSql({ parent }: Level, name: QualifiedName): string {
  return `ALTER TABLE ${qualified(parent)} DETACH PARTITION ${qualified(name)}`;
}

export function prepareDetach({ relation }: Level, name: QualifiedName): string[] {
  return [
    ...alignShardNames(relation, name),
    ...(isReferredTo(relation) ? [call("assert_detachable", name)] : []),
  ];
}

/** Comes first in a step that detaches or attaches a partition which has been in use. */
export function alignShardNames(relation: Relation, name: QualifiedName): string[] {
  return isDistributed(relation) ? [call("align_shard_names", name)] : [];
}

/** PostgreSQL refuses to drop a partition without a detach if a key refers to it. */
export function removeEmptyPartition(level: Level, partition: Partition): TransactionStep {
  const { name } = partition;
  return transaction("remove-partition", `drop the empty partition ${qualified(name)}`, {
    subject: qualified(name),
    locks: detachLocks(level, [partition], true),
    statements: [detachSql(level, name), throughGate(name, "empty")],
    readsRows: true,
  });
}

/** For one that is no longer declared, and whose rows have been given up. It is held first. */
export function removePartition(
  level: Level,
  partition: Partition,
  label: string,
  undoWindow: Duration,
): TransactionStep {
  const { name } = partition;
  const { now } = level.server;
  const dropAt = later(now, undoWindow);
  return transaction("remove-partition", `remove the partition ${qualified(name)}`, {
    preparation: [...prepareDetach(level, name), call("note_shape", name, level.table)],
    locks: detachLocks(level, [partition], true),
    statements: [
      detachSql(level, name),
      call("hold_table", name, JSON.stringify(undoWindow), label, level.path.length),
      call("retire_table", name, name.name),
    ],
    readsRows: isReferredTo(level.relation),
    hazard:
      dropAt > now
        ? { kind: "hides-rows", table: name, dropAt, undoneBy: "it is declared again" }
        : { kind: "deletes-rows", table: name },
  });
}

import { rowsWhere } from "../../inspect/questions/row-questions";
import { heapBytes } from "../../inspect/questions/storage-questions";
import { PgPartitionError } from "../../model/error";
import { isDistributed, type Partition } from "../../model/snapshot/relation";
import type { TableSpec } from "../../model/spec/table-spec";
import { call } from "../../model/sql/call";
import { qualified } from "../../model/sql/quote";
import { transaction } from "../../model/step/step";
import { scanMs, usableBudgetMs } from "../rules/pause";
import { startUndoWindow } from "../steps/bookkeeping";
import { fenceOn } from "../steps/fence";
import { throughGate } from "../steps/gate";
import { detachLocks } from "../steps/locks";
import { predicateOf } from "../steps/prove-bound";
import { prepareDetach, detachSql } from "../steps/remove-partition";
import type { Level } from "../tree/level";
import type { Attachment } from "./attachment";
import type { BoundOrder } from "./bound-order";
import type { Match } from "./match-partitions";

export interface Regrouping {
  /** Partitions whose keys change. */
  readonly changed: readonly Match[];
  readonly absorbed: readonly Partition[];
  /** New partitions that take keys from those. */
  readonly created: readonly Attachment[];
  readonly declared: readonly Match[];
  readonly order: BoundOrder;
  readonly spec: TableSpec;
}

/** The share of the budget that reading one partition may take before a check is validated instead. */
const PROVE_ABOVE = 0.1;

/** A partition's keys change only by a detach and an attach. All that trade keys do so at once. */
export function regrouping(level: Level, parts: Regrouping): Attachment {
  const { changed, absorbed, created, order } = parts;
  const donors = [
    ...changed.flatMap(({ existing, bound }) => (existing ? { partition: existing, bound } : [])),
    ...absorbed.map((partition) => ({ partition, bound: undefined })),
  ].map(({ partition, bound }) => {
    const leaving = bound === undefined ? "true" : `NOT (${predicateOf(level, bound)})`;
    const widens = bound !== undefined && order.covers(bound, partition.bound);
    const rows = widens ? 0 : level.ask(rowsWhere(partition.name, leaving));
    const bytes = level.ask(heapBytes(partition.oid)) ?? 0;
    const large =
      !isDistributed(level.relation) &&
      scanMs(bytes) > usableBudgetMs(level.timeouts) * PROVE_ABOVE;
    if (rows) assertRowsHaveHomes(level, partition, parts.declared);
    return {
      partition,
      bound,
      leaving,
      widens,
      rows,
      bytes,
      proven: large && rows === 0 && bound !== undefined,
    };
  });
  const fences = donors.flatMap(({ partition, bound, proven }) =>
    proven && bound !== undefined ? fenceOn(partition, predicateOf(level, bound)) : [],
  );
  const read = donors.filter((each) => !each.proven);
  const undo = fences.map(({ lift }) => lift);
  const subject = `keys of ${qualified(level.parent)}`;

  return {
    partitions: [
      ...donors.flatMap(({ partition, bound }) =>
        bound === undefined ? [] : { name: partition.name, bound },
      ),
      ...created.flatMap(({ partitions }) => partitions),
    ],
    live: true,
    aside: {
      spec: parts.spec,
      sources: donors.map(({ partition }) => partition),
      targets: [
        ...donors.flatMap(({ partition, bound }) =>
          bound === undefined ? [] : { copyOf: partition, bound },
        ),
        ...created.flatMap(({ aside }) => aside?.targets ?? []),
      ],
      bookkeeping: [],
    },
    before: fences.flatMap(({ raise }) => raise).map((each) => ({ ...each, subject, undo })),
    step: transaction(
      "alter-partition",
      `change the keys of ${donors.map(({ partition }) => qualified(partition.name)).join(", ")}`,
      {
        subject,
        undo,
        preparation: [
          ...donors.flatMap(({ partition }) => prepareDetach(level, partition.name)),
          ...created.flatMap((each) => each.step.preparation),
        ],
        locks: detachLocks(
          level,
          donors.map(({ partition }) => partition),
          true,
        ),
        statements: [
          ...fences.map(({ trust }) => trust),
          ...read
            .filter(({ widens }) => !widens)
            .map(({ partition, leaving }) => call("take_rows", partition.name, leaving)),
          ...donors.map(({ partition }) => detachSql(level, partition.name)),
          ...absorbed.map(({ name }) => throughGate(name, "empty")),
        ],
        bookkeeping: [
          // Rows that change their partition may change their retention.
          startUndoWindow(level.table),
          ...created.flatMap((each) => each.step.bookkeeping),
        ],
        creates: created[0]?.step.creates,
      },
    ),
    afterAttach: fences.map(({ liftSql }) => liftSql()),
    fromSiblings: {
      rows: read.reduce((sum, { rows = 0 }) => sum + rows, 0),
      bytes: read.reduce((sum, { bytes }) => sum + bytes, 0),
    },
  };
}

function assertRowsHaveHomes(level: Level, { name }: Partition, declared: readonly Match[]): void {
  if (level.defaultPartition) return;
  const homeless = declared.map(({ bound }) => `NOT (${predicateOf(level, bound)})`).join(" AND ");
  if (!level.ask(rowsWhere(name, homeless))) return;
  throw new PgPartitionError(
    "refused",
    `${qualified(name)} has rows whose key is no longer declared, and there is no default partition to take them. Delete them, declare their key, or deploy defaultPartition: true first.`,
  );
}

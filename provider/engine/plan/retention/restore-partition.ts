import { tablesReferencedBy } from "../../inspect/questions/reference-questions";
import { call } from "../../model/sql/call";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import { type PartsOf, transaction, type TransactionStep } from "../../model/step/step";
import { type Attachment, attachmentOfRange } from "../layout/attachment";
import { retentionOf } from "../rules/expiry";
import { passDownSql } from "../rules/inheritance";
import { forgetExpiry } from "../steps/bookkeeping";
import { implicitLocks } from "../steps/locks";
import { dropBoundCheck, predicateOf, proveBound } from "../steps/prove-bound";
import { hasForeignKeys } from "../steps/referrers";
import { alignShardNames } from "../steps/remove-partition";
import { resetSenders } from "../steps/reset-senders";
import type { ExpiredRange, RangeLevel, Tree } from "../tree/level";

/** Lets go of all that could stop a write or a migration. The detach does so itself where it can. */
export function makeInert(
  { relation }: Tree,
  { name }: { readonly name: QualifiedName },
): TransactionStep {
  return transaction("detach-partition", `drop the foreign keys of ${qualified(name)}`, {
    headline: "",
    subject: qualified(name),
    locks: implicitLocks([name, ...relation.references], "ACCESS EXCLUSIVE"),
    statements: [call("make_inert", name)],
  });
}

/** Everything that takes time happens while the table stands alone, where no query can notice. */
export function prepareRestore(level: RangeLevel, partition: ExpiredRange): TransactionStep[] {
  const { name, bound, ownReferences } = partition;
  const prepare = (parts: PartsOf<"transaction">): TransactionStep =>
    transaction("prepare-restore", `prepare ${qualified(name)} to be attached again`, {
      headline: "",
      subject: qualified(name),
      ...parts,
    });
  const referenced = [...(level.ask(tablesReferencedBy(level.branch.oid)) ?? []), ...ownReferences];
  const fit = prepare({
    preparation: [
      ...resetSenders(level),
      call("fit_for_return", name, level.parent),
      proveBound(level, name, bound)[0],
      call("validate_check", name, "pgpartition_bound"),
      passDownSql(name, level.table),
    ],
  });
  const mayWait =
    level.relation.refersToItself === true ||
    level.relation.references.some(({ partitioned }) => partitioned);
  const keys = [
    prepare({
      locks: implicitLocks([name, ...referenced], "SHARE ROW EXCLUSIVE"),
      statements: [call("stage_keys_for_return", name, level.parent)],
    }),
    prepare({
      preparation: [call("validate_keys_for_return", name)],
      undo: [makeInert(level, partition)],
      // What its rows refer to may be held too, and come back later in this run or deployment.
      tentative: mayWait,
      mayStay: mayWait,
    }),
  ];
  return [fit, ...(referenced.length > 0 ? keys : [])];
}

/** `foundAs` is its name when the plan is made, by which its rows are counted. */
export function reattachment(
  level: RangeLevel,
  partition: ExpiredRange,
  foundAs = partition.name,
): Attachment {
  const { name, bound } = partition;
  const { defaultPartition, relation } = level;
  const newest = retentionOf(level, level.record?.policy).newest;
  return {
    ...attachmentOfRange(level, name, partition, bound),
    live: true,
    busy: newest !== undefined && partition.from <= newest && newest < partition.to,
    beforeTaking: defaultPartition && [
      call("set_aside_clashes", name, defaultPartition.name, predicateOf(level, bound)),
    ],
    step: transaction("restore-partition", `attach ${qualified(name)} again`, {
      headline: "attach {partitions} again",
      subject: qualified(name),
      preparation: alignShardNames(relation, name),
      locks: [
        {
          table: name,
          mode: "ACCESS EXCLUSIVE",
          subtree: level.layouts.length > level.path.length + 1,
          implicit: partition.foreign,
        },
        // The partition's own foreign keys merge into the parent's, which drops their triggers.
        ...implicitLocks(relation.references, "ACCESS EXCLUSIVE"),
      ],
      bookkeeping: [forgetExpiry(level.table, name)],
      hazard: { kind: "restores-rows", table: foundAs },
      undo: hasForeignKeys(relation) ? [makeInert(level, partition)] : [],
    }),
    afterAttach: [dropBoundCheck(name), ...resetSenders(level)],
  };
}

import { createHash } from "node:crypto";
import { foreignKeysTo, hasReferencedRows } from "../../inspect/questions/reference-questions";
import { watchersOf } from "../../inspect/questions/rewrite-questions";
import { totalBytes } from "../../inspect/questions/storage-questions";
import { PgPartitionError } from "../../model/error";
import { isDistributed, type Partition } from "../../model/snapshot/relation";
import type { Rewrite, RewritePurpose } from "../../model/snapshot/rewrite";
import type { Policy } from "../../model/spec/policy-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import { call } from "../../model/sql/call";
import { identifier, qualified } from "../../model/sql/quote";
import type { Work } from "../../model/step/plan";
import { type PartsOf, transaction, type TransactionStep } from "../../model/step/step";
import type { StepKind } from "../../model/step/step-kind";
import { beyondBudget, swapMs } from "../rules/pause";
import { isReferredTo } from "../steps/referrers";
import { whyNoReset } from "../steps/reset-senders";
import type { Level } from "../tree/level";
import { descendants } from "../tree/partitions";
import { whyNotMerged } from "./merge-conflicts";
import { describeTarget, tablesIn, type Target } from "./replacement-targets";

// The first step of a rewrite of partitions: what is replaced, and by what. plan/rewrite adds the rest.

export interface Replacement {
  readonly purpose: Exclude<RewritePurpose, "convert">;
  readonly goal: string;
  readonly sources: readonly Partition[];
  readonly targets: readonly Target[];
  /** The sources take current writes. */
  readonly isHot: boolean;
}

/** The declarations that the plan leaves in force. */
export interface Declarations {
  readonly spec?: TableSpec;
  readonly policy?: Policy;
}

/** What of them calls for a rewrite. When that changes, the rewrite is cancelled. */
export function declaredFor(purpose: RewritePurpose, { spec, policy }: Declarations): unknown {
  if (purpose === "tier") return policy?.tiers;
  return purpose === "reshape" ? spec?.reshapeHistory && spec.layout : spec?.layout;
}

export function rewriteName(...parts: readonly (number | string)[]): string {
  return createHash("sha256").update(parts.join()).digest("hex").slice(0, 8);
}

/** The rewrite that is replacing a partition, or one above or below it. */
export function rewriteOf({ record, path }: Level, partition: Partition): Rewrite | undefined {
  const line = [...path.map(({ via }) => via), partition, ...descendants(partition)].map(
    ({ oid }) => oid,
  );
  return record?.rewrites.find(({ sources }) => sources.some((oid) => line.includes(oid)));
}

/** Why other tables cannot take the place of these partitions, with the remedy. */
export function whyIrreplaceable(
  level: Level,
  { sources, targets }: Pick<Replacement, "sources" | "targets">,
): string | undefined {
  const { ask, relation, server, table } = level;
  if (isDistributed(relation) && targets.length > 1)
    return "Citus cannot hand the writes to one partition on to several copies.";
  const keepsNames =
    sources.length === 1 && targets.length === 1 && targets[0]?.copyOf !== undefined;
  const keys = isReferredTo(relation) ? (ask(foreignKeysTo(relation.oid)) ?? []) : [];
  const reasons = sources.flatMap((source) => {
    const name = qualified(source.name);
    const { tiedBy, byPartition } = ask(watchersOf(source.oid)) ?? {};
    const key = keys.find((each) => ask(hasReferencedRows(source.name, each)));
    const family = [source, ...descendants(source)];
    return [
      tiedBy && `${tiedBy} depends on ${name}. Point it at ${qualified(table)}, or drop it.`,
      byPartition &&
        !keepsNames &&
        `the subscribers of the publication ${identifier(byPartition)} know ${name} by its name. Run: ALTER PUBLICATION ${identifier(byPartition)} SET (publish_via_partition_root = true)`,
      key &&
        `${key.referrer} refers to rows of ${name} through the foreign key ${identifier(key.key)}. Drop that key first, and add it again afterwards.`,
      family.some(({ foreign }) => foreign) &&
        `${name} is or has a foreign table. Replace that with a local one first.`,
      relation.actsAsOwner &&
        ![relation, ...family].every(({ readable }) => readable) &&
        `forced row security hides the rows of ${name} from ${identifier(server.role)}. Connect as a role with BYPASSRLS.`,
    ];
  });
  return (
    reasons.find((reason) => typeof reason === "string") ??
    whyNoReset(level) ??
    whyNotMerged(level, sources, targets)
  );
}

// Bytes that PostgreSQL writes anew, or checks a foreign key for, in a millisecond.
const REWRITTEN_BYTES_PER_MS = 20_000;

/** A step whose `pauseMs` is that of the swap. `parts` describe the rewrite as a whole. */
export function beginRewrite(
  level: Level,
  declarations: Declarations,
  { purpose, goal, sources, targets, isHot }: Replacement,
  parts: PartsOf<"transaction"> = {},
): TransactionStep {
  const { ask, relation } = level;
  const name = rewriteName(...sources.map(({ oid }) => oid));
  const made = targets.map((target, at) =>
    describeTarget(level, declarations.spec, target, `pgpartition_${name}_${at + 1}`),
  );
  const [first = level.branch] = sources;
  const isQuiet =
    relation.publications.length > 0 && ask(watchersOf(first.oid))?.publishedWith === "database";
  const handover =
    targets[0]?.destination?.server === undefined
      ? isDistributed(relation)
        ? "tally"
        : isQuiet
          ? "quiet"
          : "mirror"
      : "remote";
  // With no mirror, current writes are applied under the lock, and foreign keys are validated there.
  const passes = handover === "quiet" ? 2 * Number(isHot) + relation.references.length : 0;
  const bytes =
    passes > 0 ? sources.reduce((sum, { oid }) => sum + (ask(totalBytes(oid)) ?? 0), 0) : 0;
  const tables = made.reduce((sum, each) => sum + each.tables, 0);
  const declared = declaredFor(purpose, declarations);
  const description = {
    name,
    purpose,
    goal,
    declared,
    isHot,
    parent: qualified(level.parent),
    sources: sources.map((each) => qualified(each.name)),
    targets: made.map((each) => each.description),
  };
  return transaction(kindOf(purpose), `begin to ${goal}`, {
    subject: subjectOf(name),
    ...parts,
    preparation: [
      ...made.flatMap((each) => each.preparation),
      call("begin_rewrite", JSON.stringify(description)),
    ],

    creates: {
      schema: targets.find((each) => each.name)?.name?.schema ?? first.name.schema,
      tables,
    },
    pauseMs:
      swapMs(tablesIn(sources) + tables, relation) + (passes * bytes) / REWRITTEN_BYTES_PER_MS,
    begins: {
      name,
      purpose,
      goal,
      declared,
      handover,
      phase: "copying",
      sources: sources.map(({ oid }) => oid),
      parent: level.branch.oid,
      bounds: targets.map(({ bound }) => bound),
      byStatement: isHot,
      isObsolete: false,
      progress: { rows: 0, share: 0 },
    },
  });
}

export const kindOf = (purpose: RewritePurpose): StepKind =>
  purpose === "tier" ? "move-partition" : purpose === "convert" ? purpose : "rewrite";

export const subjectOf = (rewrite: string): string => `rewrite ${rewrite}`;

/** Begins a rewrite, or says why it has to wait. */
export function beginIfPossible(
  level: Level,
  declarations: Declarations,
  replacement: Replacement,
  parts: PartsOf<"transaction">,
): Partial<Work> {
  if (replacement.sources.some((source) => rewriteOf(level, source))) return {};
  const obstacle = whyIrreplaceable(level, replacement);
  if (obstacle !== undefined)
    return {
      obstacles: [new PgPartitionError("refused", `Cannot ${replacement.goal}: ${obstacle}`)],
    };
  const begin = beginRewrite(level, declarations, replacement, parts);
  const excess = beyondBudget(begin.pauseMs, level.timeouts);
  return excess === undefined
    ? { steps: [begin] }
    : { warnings: [`Waiting to ${replacement.goal}: its swap ${excess}`] };
}

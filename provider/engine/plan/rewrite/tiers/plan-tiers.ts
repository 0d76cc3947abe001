import { storageOf } from "../../../inspect/questions/storage-questions";
import { describeDestination } from "../../../model/describe/describe-policy";
import { InvalidArguments } from "../../../model/error";
import { isFiniteKey, type KeyRange, MINVALUE } from "../../../model/keys/key-range";
import type { Partition } from "../../../model/snapshot/relation";
import type { Destination, Policy, Tier } from "../../../model/spec/policy-spec";
import { call } from "../../../model/sql/call";
import { qualified } from "../../../model/sql/quote";
import { combine, type Work } from "../../../model/step/plan";
import { type Step, transaction } from "../../../model/step/step";
import { beginIfPossible, type Declarations } from "../../layout/replacement";
import { tablesIn } from "../../layout/replacement-targets";
import { cutoffAt, isBeingConverted, isExpired, retentionOf } from "../../rules/expiry";
import { keyTolerance } from "../../rules/look-ahead";
import { tablesPerSwap } from "../../rules/pause";
import { implicitLocks } from "../../steps/locks";
import {
  allLevels,
  type Level,
  type RangeLevel,
  type RangePartition,
  spanOf,
} from "../../tree/level";
import { descendants } from "../../tree/partitions";
import { nextToMerge, runsOf, spanOfRun, targetsFor } from "../cuts/recut";
import { cutsOf, isTiered } from "../cuts/tier-cells";
import { describeSources } from "../mechanism/swap-partitions";
import { addRangeChecks, dropRangeChecks } from "./range-checks";
import { tierProblems } from "./tier-problems";

/** Gives each ageing partition all that the tiers it has reached declare. */
export function planTiers(top: Level, policy: Policy | undefined): Work {
  const { record, table } = top;
  const tiered = policy !== undefined && policy.tiers.length > 0;
  const problems = tiered ? tierProblems(top, policy.tiers) : [];
  const owed = record?.remoteTables.some(({ relation }) => relation === undefined);
  const clearing = combine({
    steps: [
      ...(record?.moves ?? []).map((source) => cancelOldMove(top, source)),
      ...(owed
        ? [
            transaction("drop-partition", "drop the expired tables on the other server", {
              subject: "remote tables",
              preparation: [call("drop_remote_tables", table)],
            }),
          ]
        : []),
      ...dropRangeChecks(top, policy),
    ],
    obstacles: problems.length > 0 ? [new InvalidArguments(problems)] : [],
  });
  if (!tiered || problems.length > 0 || isBeingConverted(top)) return clearing;
  const levels = allLevels(top).filter((level) => isTiered(level, policy));
  return combine(clearing, ...levels.map((level) => planLevelTiers(level, policy)));
}

function planLevelTiers(level: RangeLevel, policy: Policy): Work {
  const cuts = cutsOf(level, policy);
  const cutoffs = policy.tiers.map(({ after }) => cutoffAt(level, after) ?? MINVALUE);
  const reachedBy = ({ to }: KeyRange): Tier[] =>
    policy.tiers.filter((_, at) => to <= (cutoffs[at] ?? MINVALUE));
  const isOnSchedule = (range: KeyRange): boolean =>
    (cutoffs[reachedBy(range).length - 1] ?? 0n) - range.to < keyTolerance(level, range);
  const runs = runsOf(
    level,
    policy,
    ([first], next) => next.to <= (cuts.merged(first?.from ?? MINVALUE)?.to ?? MINVALUE),
  );
  const stored = new Map(level.ask(storageOf(level.relation.oid))?.map((each) => [each.oid, each]));
  const declarations = { spec: level.record?.spec, policy };

  const merge = (run: readonly RangePartition[]): Partial<Work> => {
    const sources = nextToMerge(
      run,
      tablesPerSwap(level.relation, level.timeouts) - tablesIn(run.slice(0, 1)),
    );
    const span = spanOfRun(sources);
    const { tablespace, accessMethod } = destinationOf(
      reachedBy(span).filter(({ server }) => server === undefined),
    );
    const targets = targetsFor(level, declarations.spec, cuts, sources, [span]).map((each) => ({
      ...each,
      destination: { tablespace, accessMethod },
    }));
    const goal = `merge ${describeSources(sources)}`;
    const parts = {
      headline: "merge old partitions into {partitions}",
      range: spanOf(level, span),
      onSchedule: isOnSchedule(spanOfRun(run)),
    };
    return beginIfPossible(
      level,
      declarations,
      { purpose: "tier", goal, sources, targets, isHot: false },
      parts,
    );
  };

  const age = (range: RangePartition): Work => {
    const tiers = reachedBy(range);
    // What is on another server is not merged, so it goes there afterwards.
    const awaitsMerge =
      tiers.some(({ interval }) => interval) && isFiniteKey(range.from) && !cuts.merged(range.from);
    const destination = destinationOf(
      tiers.filter(({ server }) => server === undefined || !awaitsMerge),
    );
    const onSchedule = tiers.length > 0 && isOnSchedule(range);
    const leaves = (tiers.length > 0 ? [range, ...descendants(range)] : []).filter(({ oid }) =>
      stored.has(oid),
    );
    return combine(
      ...leaves.map((leaf) => addRangeChecks(level, leaf, tiers, onSchedule)),
      ...leaves
        .filter(({ oid }) => isMisplaced(stored.get(oid), destination))
        .map((leaf) => move(level, declarations, leaf, destination, onSchedule)),
    );
  };

  const merging = new Set(runs.filter((run) => run.length > 1).flat());
  const retention = retentionOf(level, policy);
  const staying = level.ranges.filter(
    (each) => !merging.has(each) && !each.detachPending && !isExpired(each, retention),
  );
  return combine(...staying.map(age), ...runs.filter((run) => run.length > 1).map(merge));
}

/** Of each setting, the last tier that has it wins. */
function destinationOf(tiers: readonly Tier[]): Destination {
  const { server, schema } = tiers.at(-1) ?? {};
  if (server !== undefined) return { server, schema };
  return {
    tablespace: tiers.findLast((each) => each.tablespace)?.tablespace,
    accessMethod: tiers.findLast((each) => each.accessMethod)?.accessMethod,
  };
}

function isMisplaced(stored: Destination | undefined, wanted: Destination): boolean {
  return (["server", "tablespace", "accessMethod"] as const).some(
    (key) => wanted[key] !== undefined && wanted[key] !== stored?.[key],
  );
}

function move(
  above: RangeLevel,
  declarations: Declarations,
  leaf: Partition,
  destination: Destination,
  onSchedule: boolean,
): Partial<Work> {
  const level =
    allLevels(above).find(({ branch }) => branch.partitions.some(({ oid }) => oid === leaf.oid)) ??
    above;
  // A foreign partition would fail the writes that such a rewrite captures.
  if (
    destination.server !== undefined &&
    above.record?.rewrites.some(
      ({ byStatement, sources }) => byStatement && !sources.includes(leaf.oid),
    )
  )
    return {};
  const where = describeDestination(destination);
  const targets = [{ copyOf: leaf, bound: leaf.bound, destination }];
  return beginIfPossible(
    level,
    declarations,
    {
      purpose: "tier",
      goal: `move ${qualified(leaf.name)} to ${where}`,
      sources: [leaf],
      targets,
      isHot: false,
    },
    { headline: `move {partitions} to ${where}`, onSchedule },
  );
}

/** A move that the first release began starts again. Its source may be gone by now, so it goes by its oid. */
function cancelOldMove({ relation }: Level, source: number): Step {
  const partition = descendants(relation).find(({ oid }) => oid === source);
  return transaction(
    "move-partition",
    `drop the unfinished copy of ${partition ? qualified(partition.name) : "a partition"}`,
    {
      subject: `copy of ${source}`,
      locks: implicitLocks(
        [...(partition ? [partition.name] : []), ...relation.references],
        "ACCESS EXCLUSIVE",
      ),
      statements: [call("cancel_move", String(source))],
      replans: true,
    },
  );
}

import { tablespacesOf } from "../../../inspect/questions/storage-questions";
import { InvalidArguments } from "../../../model/error";
import type { Partition } from "../../../model/snapshot/relation";
import type { Policy } from "../../../model/spec/policy-spec";
import { call } from "../../../model/sql/call";
import { qualified } from "../../../model/sql/quote";
import { combine, type Work } from "../../../model/step/plan";
import { type Step, transaction } from "../../../model/step/step";
import { isStoredAs } from "../../../model/stored-json";
import {
  cutoffAt,
  isBeingConverted,
  isExpired,
  retainedColumn,
  retentionOf,
} from "../../rules/expiry";
import { keyTolerance } from "../../rules/look-ahead";
import { allLevels, isRangeLevel, type Level, type RangeLevel } from "../../tree/level";
import { descendants } from "../../tree/partitions";
import { cancelMove, type Move, planMove } from "./move-partition";
import { tierProblems } from "./tier-problems";

/** Moves each ageing partition to the last tier that it has reached, one after another. */
export function planTiers(top: Level, policy: Policy | undefined): Work {
  const { record, table } = top;

  const tiered = policy !== undefined && policy.tiers.length > 0 && !isBeingConverted(top);
  const problems = tiered ? tierProblems(top, policy.tiers) : [];
  const due = tiered && problems.length === 0 ? dueMoves(top, policy) : [];
  const begun = record?.moves ?? [];
  const isFor = (move: Move) => (each: (typeof begun)[number]) =>
    each.source === move.partition.oid && isStoredAs(each.destination, move.destination);
  const owed = record?.remoteTables.some(({ relation }) => relation === undefined);
  return combine(
    {
      steps: begun
        .filter((each) => !due.some((move) => isFor(move)(each)))
        .map(({ source }) => ({ ...cancelMove(top, source), replans: true })),
      obstacles: problems.length > 0 ? [new InvalidArguments(problems)] : [],
    },
    {
      steps: owed
        ? [
            transaction("drop-partition", "drop the expired tables on the other server", {
              subject: "remote tables",
              preparation: [call("drop_remote_tables", table)],
            }),
          ]
        : [],
    },
    ...due.map((move) => planMove(move, begun.some(isFor(move)))),
  );
}

function dueMoves(top: Level, policy: Policy): Move[] {
  const levels = allLevels(top);
  const placed = top.ask(tablespacesOf(top.relation.oid));
  const tablespaces = new Map(placed?.map(({ oid, tablespace }) => [oid, tablespace]));
  const measured = (level: Level): level is RangeLevel =>
    isRangeLevel(level) && level.key.column === retainedColumn(level, policy);
  return levels
    .filter(measured)
    .filter(({ path }) => !path.some(({ level }) => measured(level)))
    .flatMap((level) => {
      const retention = retentionOf(level, policy);
      const tiers = policy.tiers.map(({ after, ...destination }) => ({
        destination,
        cutoff: cutoffAt(level, after),
      }));
      return level.ranges.flatMap((range) => {
        const tier = tiers.findLast(({ cutoff }) => cutoff !== undefined && range.to <= cutoff);
        if (!tier || range.detachPending || isExpired(range, retention)) return [];
        const { destination, cutoff = 0n } = tier;

        const onSchedule = cutoff - range.to < keyTolerance(level, range);
        const misplaced = ({ oid }: Partition): boolean =>
          tablespaces.has(oid) && tablespaces.get(oid) !== destination.tablespace;
        return [range, ...descendants(range)].filter(misplaced).map((partition) => ({
          level:
            levels.find(({ branch }) =>
              branch.partitions.some(({ oid }) => oid === partition.oid),
            ) ?? level,
          partition,
          destination,
          onSchedule,
        }));
      });
    });
}

/** `coming` is for a plan whose earlier steps may add a column. */
export function planRemoteColumns({ relation, record }: Level, coming = false): Step[] {
  const lacking = (record?.remoteTables ?? []).filter(({ lacksColumns }) => lacksColumns || coming);
  return (lacking.length > 0 ? descendants(relation) : [])
    .filter(({ oid }) => lacking.some((each) => each.relation === oid))
    .map(({ name }) =>
      transaction("alter-partition", `add the new columns to the table behind ${qualified(name)}`, {
        headline: "add any new columns to {partitions} on the other server",
        subject: `columns of ${qualified(name)}`,
        preparation: [call("add_remote_columns", name)],
        locks: [{ table: name, mode: "ACCESS EXCLUSIVE", implicit: true }],
        statements: [call("link_remote_columns", name)],
      }),
    );
}

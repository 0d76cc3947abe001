import { microseconds } from "../../model/keys/calendar";
import { DAY_MS } from "../../model/keys/duration";
import { highest } from "../../model/keys/key-range";
import { isIntegerKey } from "../../model/keys/key-type";
import type { Snapshot } from "../../model/snapshot/snapshot";
import type { Pace } from "../../model/snapshot/table-record";
import type { Policy } from "../../model/spec/policy-spec";
import { allLevels, isRangeLevel, type Level, type RangeLevel, topOf } from "../tree/level";
import {
  bytesOf,
  countCutoff,
  rangesCounted,
  rangesSized,
  retainedColumn,
  retentionOf,
} from "./expiry";

// What may be dropped: a cutoff that moves much further in one pass than it usually does is no
// routine expiry. The routines in routines/pace record how it moves.

const LONGEST_USUAL_PAUSE = microseconds(7 * DAY_MS);
const STRIDES_ALLOWED = 4n;

export function clockHasJumped({ server, record }: Snapshot): boolean {
  if (record?.clockSeen === undefined) return false;
  const allowance = highest(LONGEST_USUAL_PAUSE, STRIDES_ALLOWED * record.clockStride);
  return server.now - record.clockSeen > allowance;
}

const verdicts = new WeakMap<Level, boolean>();

/** Whether the clock, the highest key of any level, the size of the table or the count has jumped. */
export function hasJumped(level: RangeLevel, policy: Policy): boolean {
  const top = topOf(level);
  const jumped = verdicts.get(top) ?? (clockHasJumped(top) || dataHasJumped(top, policy));
  verdicts.set(top, jumped);
  return jumped || wasBackfilled(level, policy);
}

/** Whether a partition that fills a gap in the past has moved the cutoff of `keepPartitions`. */
function wasBackfilled(level: RangeLevel, { keepPartitions }: Policy): boolean {
  const last = level.record?.pace.find(
    ({ gauge, relation }) => gauge === "count" && relation === level.branch.oid,
  );
  if (keepPartitions === undefined || last?.countedFrom === undefined) return false;
  return (
    (countCutoff(rangesCounted(level), keepPartitions, last.countedFrom) ?? last.reading) >
    last.reading
  );
}

function dataHasJumped(top: Level, policy: Policy): boolean {
  const pace = (top.record?.pace ?? []).filter(({ gauge }) => gauge !== "count");
  const levels = pace.length > 0 ? allLevels(top).filter(isRangeLevel) : [];
  const read = ({ gauge, relation }: Pace): bigint | undefined => {
    if (gauge === "key") {
      const level = levels.find(({ branch }) => branch.oid === relation);
      return level && isIntegerKey(level.key.type) ? retentionOf(level, policy).newest : undefined;
    }
    const column = policy.maxBytes === undefined ? undefined : retainedColumn(top, policy);
    return column === undefined ? undefined : BigInt(bytesOf(top, rangesSized(top, column)));
  };
  return pace.some((last) => (read(last) ?? last.reading) - last.reading > last.allowance);
}

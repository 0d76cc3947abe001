import fc from "fast-check";
import { expect, test } from "vitest";
import { parseDuration } from "../../../../../provider/engine/model/keys/duration";
import {
  dropTime,
  heldUntil,
  isReversible,
  mayDrop,
  mustHold,
  takesLateRows,
} from "../../../../../provider/engine/plan/rules/drop-time";
import { compareTwins, TWINS_TIMEOUT } from "../../../../support/rule-twins";

const delays = fc
  .constantFrom("0 seconds", "10 minutes", "1 day", "1 month", "20 years")
  .map(parseDuration);

test(
  "TypeScript and SQL hold the same partitions, and drop them at the same time",
  async () => {
    const seen = await compareTwins({
      policy: fc.record({ grace: delays, undoWindow: delays }),
      typeScript(level, policy) {
        if (!policy) return [];
        const attached = level.ranges.flatMap((range) => {
          const undoable = mustHold(level, range, policy);
          return [undoable, mayDrop(level, { expiredAt: level.server.now, undoable }, policy)];
        });
        const detached = level.expired.flatMap((held) => [
          heldUntil(held, policy),
          dropTime(level, held, policy),
          mayDrop(level, held, policy),
          isReversible(level, held, policy),
          takesLateRows(level, held, policy),
        ]);
        return [...attached, ...detached];
      },
      sql: `
      SELECT ARRAY(
        SELECT unnest(ARRAY[
          pgpartition.must_hold(managed, level, numrange(low, high), pgpartition.clock()),
          pgpartition.may_drop_at_once(managed, level, numrange(low, high), pgpartition.clock())])::text
        FROM unnest(pgpartition.attached(level))
        WHERE managed.policy IS NOT NULL
      ) || ARRAY(
        SELECT unnest(ARRAY[
          pgpartition.key_of(pgpartition.held_until(managed, held) AT TIME ZONE 'UTC')::text,
          pgpartition.key_of(pgpartition.drop_time(managed, held) AT TIME ZONE 'UTC')::text,
          pgpartition.may_drop(managed, held, pgpartition.clock())::text,
          pgpartition.is_reversible(managed, held)::text,
          pgpartition.takes_late_rows(managed, held)::text])
        FROM (SELECT held FROM pgpartition.expired_partition held
              WHERE parent = level.relation
              ORDER BY pgpartition.span_of(key_type, bound)) ordered)`,
    });
    expect([...seen]).toEqual(expect.arrayContaining(["true", "false", "none"]));
  },
  TWINS_TIMEOUT,
);

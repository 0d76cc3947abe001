import { expect, test } from "vitest";
import {
  isExpired,
  leavesWhole,
  retentionOf,
} from "../../../../../provider/engine/plan/rules/expiry";
import { compareTwins, TWINS_TIMEOUT } from "../../../../support/rule-twins";

test(
  "TypeScript and SQL find the same cutoff, and the same partitions past it",
  async () => {
    const seen = await compareTwins({
      typeScript(level, policy) {
        const retention = retentionOf(level, policy);
        const attached = level.ranges.map((range) => isExpired(range, retention));
        return [retention.cutoff, retention.newest, leavesWhole(level, policy), ...attached];
      },
      sql: `
      SELECT ARRAY[cutoff::text, newest::text, pgpartition.leaves_whole(managed, level, levels, now)::text] || ARRAY(
        SELECT pgpartition.is_expired(numrange(low, high), cutoff, holds)::text
        FROM unnest(pgpartition.attached(level)))
      FROM pgpartition.retention_of(managed, level, levels, now)`,
    });
    expect([...seen]).toEqual(expect.arrayContaining(["true", "false", "none"]));
  },
  TWINS_TIMEOUT,
);

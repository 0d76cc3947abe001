import { DAY_MS, formatMilliseconds, roughMilliseconds } from "../../model/keys/duration";
import type { Snapshot } from "../../model/snapshot/snapshot";
import { longestGapMs, parseCron } from "../../model/spec/cron";
import { isRolling, levelsOf } from "../../model/spec/layout-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import { qualified } from "../../model/sql/quote";

/** The least time that a table's partitions reach ahead right after a run. Integer keys have none. */
export function reachMs({ layout }: Pick<TableSpec, "layout">): number {
  const reaches = levelsOf(layout).map((level) => {
    if (level.type !== "time") return Infinity;
    const width = roughMilliseconds(level.targetSize?.intervals[0] ?? level.interval);
    return typeof level.premake === "number"
      ? level.premake * width
      : roughMilliseconds(level.premake);
  });
  return Math.min(...reaches);
}

/** `gapMs` is the longest time between two runs of the most frequent schedule. */
export function scheduleAdvice(spec: TableSpec, gapMs: number | undefined): string[] {
  const name = qualified(spec.table);
  if (!levelsOf(spec.layout).some(isRolling)) return [];
  if (gapMs === undefined) {
    return [
      `Nothing is scheduled to maintain ${name}, so its partitions will run out. Add a MaintenanceSchedule.`,
    ];
  }
  const reach = reachMs(spec);
  if (reach >= gapMs) return [];
  return [
    `Maintenance runs as much as ${formatMilliseconds(gapMs)} apart, and the partitions of ${name} reach only ${formatMilliseconds(Math.round(reach))} ahead. Raise premake, or schedule it more often.`,
  ];
}

const gapsBySchedule = new Map<unknown, number>();

/** A schedule that is unknown or wrong gets the benefit of the doubt; its own resource reports it. */
export function programGapMs(schedules: readonly unknown[]): number | undefined {
  const gaps = schedules.map((schedule) => {
    try {
      const gap = gapsBySchedule.get(schedule) ?? longestGapMs(parseCron(String(schedule)));
      gapsBySchedule.set(schedule, gap);
      return gap;
    } catch {
      return 0;
    }
  });
  return gaps.length > 0 ? Math.min(...gaps) : undefined;
}

/** Maintenance that has run lately shows that something outside this program schedules it. */
export function gapByLastPass({ record, server }: Snapshot, spec: TableSpec): 0 | undefined {
  const sinceMs = Number(server.now - (record?.maintainedAt ?? 0n)) / 1000;
  return sinceMs < Math.min(reachMs(spec), 7 * DAY_MS) ? 0 : undefined;
}

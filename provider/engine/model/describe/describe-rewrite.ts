import { formatMilliseconds } from "../keys/duration";
import { isUnderWay, type Progress, type Rewrite } from "../snapshot/rewrite";
import type { Conversion } from "../snapshot/table-record";
import { qualified } from "../sql/quote";
import { count } from "../text";

export function describeProgress({ rows, share, rowsPerSecond }: Progress): string {
  const done = `copied ${count(rows, "row")} (${Math.floor(share * 100)}%)`;
  if (!rowsPerSecond || share === 0) return done;
  const seconds = Math.ceil((rows / share - rows) / rowsPerSecond);
  return `${done}, ${count(rowsPerSecond, "row")} a second, about ${formatMilliseconds(seconds * 1000)} left`;
}

export function describeRewrite({ phase, progress, lapse, isObsolete }: Rewrite): string {
  if (phase === "swapped") return "swapped; clearing up";
  if (phase === "lapsed" || isObsolete) return `stopped: ${lapse ?? "the table has changed"}`;
  return {
    copying: describeProgress(progress),
    indexing: "copied; building indexes and comparing",
    mirroring: "compared; waiting for old snapshots and for the swap",
  }[phase];
}

/** Why the table that is not in use no longer follows the one that is, if it does not. */
export function whyOutOfStep(
  conversion: Conversion,
  copy: Rewrite | undefined,
): string | undefined {
  if (conversion.method === "attach" || conversion.phase === "swapped") return undefined;
  if (conversion.columnsChanged) return "the table's columns have changed";
  return copy && !isUnderWay(copy) ? (copy.lapse ?? "the table has changed") : undefined;
}

export function describeConversion(conversion: Conversion, copy: Rewrite | undefined): string {
  const other = conversion.target ? qualified(conversion.target) : "its copy";
  const why = whyOutOfStep(conversion, copy);
  if (why !== undefined) return `${why}, so ${other} is no longer in step`;
  const copying = copy ? describeRewrite(copy) : "copying";
  return {
    preparing: "preparing to attach",
    copying,
    indexing: copying,
    mirroring: `held before the cutover; maintenance keeps ${other} in step`,
    swapped: "swapped; validating foreign keys",
    keeping: `done; maintenance keeps ${other} in step`,
  }[conversion.phase];
}

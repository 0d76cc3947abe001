import { formatMilliseconds } from "../keys/duration";
import type { Conversion, Progress } from "../snapshot/table-record";
import { qualified } from "../sql/quote";
import { count } from "../text";

export function describeProgress({ rows, share, rowsPerSecond }: Progress): string {
  const done = `copied ${count(rows, "row")} (${Math.floor(share * 100)}%)`;
  if (!rowsPerSecond || share === 0) return done;
  const seconds = Math.ceil((rows / share - rows) / rowsPerSecond);
  return `${done}, ${count(rowsPerSecond, "row")} a second, about ${formatMilliseconds(seconds * 1000)} left`;
}

export function describeConversion({
  phase,
  progress,
  target,
  columnsChanged,
}: Conversion): string {
  const other = target ? qualified(target) : "its copy";
  if (columnsChanged && phase !== "swapped")
    return `the table's columns have changed, so ${other} is no longer in step`;
  return {
    preparing: "preparing to attach",
    copying: describeProgress(progress),
    indexing: "copied; building indexes and comparing",
    mirroring: `held before the cutover; ${other} follows every write`,
    swapped: "swapped; validating foreign keys",
    keeping: `done; ${other} follows every write`,
  }[phase];
}

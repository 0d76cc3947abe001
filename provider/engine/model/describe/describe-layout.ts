import { formatDuration } from "../keys/duration";
import {
  declaredPartitions,
  isRolling,
  keyListOf,
  type Layout,
  levelsOf,
} from "../spec/layout-spec";
import { count, formatBytes } from "../text";

export function describeLayout(layout: Layout): string {
  return levelsOf(layout).map(describeLevel).join("; then ");
}

function describeLevel(layout: Layout): string {
  const key = keyListOf(layout);
  if (!isRolling(layout)) {
    const more = layout.type === "list" && layout.auto ? ` and up to ${layout.auto.max} more` : "";
    return `by ${layout.type} of ${key}, ${count(declaredPartitions(layout).length, "partition")}${more}`;
  }
  const { premake } = layout;
  const ahead = typeof premake === "number" ? premake : formatDuration(premake);
  if (layout.type === "integer")
    return `by ${key}, ${layout.interval} to a partition, ${ahead} ahead`;
  const width = layout.targetSize
    ? `about ${formatBytes(layout.targetSize.bytes)}`
    : formatDuration(layout.interval);
  return `by ${key}, ${width} to a partition in ${layout.timeZone}, ${ahead} ahead`;
}

import { formatDuration } from "../spec/duration";
import type { Layout } from "../spec/layout-spec";
import { identifier } from "../sql/quote";

export function describeLayout(layout: Layout): string {
  const { premake } = layout;
  const width = layout.type === "time" ? formatDuration(layout.interval) : layout.interval;
  const zone = layout.type === "time" ? ` in ${layout.timeZone}` : "";
  const ahead = typeof premake === "number" ? premake : formatDuration(premake);
  return `by ${identifier(layout.column)}, ${width} to a partition${zone}, ${ahead} ahead`;
}

import type { ManagedBy } from "./inputs";

interface LayoutArguments {
  readonly type: string;
  readonly column?: string;
  readonly encoding?: unknown;
  readonly partitions?: object;
  readonly subpartitionBy?: unknown;
}

/** Any more of the layout would show each change to the table as a change to its policy or rollup too. */
export function declaredLevels(given: unknown, withLabels: boolean): ManagedBy["levels"] {
  if (typeof given !== "object" || given === null) return [];
  const { type, column, encoding, partitions, subpartitionBy } = given as LayoutArguments;
  const level = {
    type,
    ...(type === "time" && Boolean(encoding) && { column, encoding }),
    ...(type === "list" && withLabels && { labels: Object.keys({ ...partitions }) }),
  };
  return [level, ...(declaredLevels(subpartitionBy, withLabels && type !== "time") ?? [])];
}

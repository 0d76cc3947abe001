import type { Duration } from "../../provider/engine/model/keys/duration";
import {
  parseDuration,
  whyRowsMayGoSooner,
  whyRowsMayStayLonger,
} from "../../provider/engine/operations/judge-retention";
import type { ConvertArgs } from "../convert-args";
import {
  bucketsOf,
  type Declared,
  hasHistory,
  isOurs,
  isRollingTable,
  layoutOf,
  matches,
  policyOf,
  policyOfTable,
  resourcesFor,
  unlessUnknown,
} from "./declared";
import type { PolicyRules } from "./settings";

type RangeSettings = NonNullable<PolicyRules["retention-range"]>;

function rangeFor(
  resource: Declared,
  { ranges = [] }: RangeSettings,
): { min?: Duration; max?: Duration } {
  const { min, max } =
    ranges.find(({ table }) => table === undefined || matches(table, resource)) ?? {};
  return {
    min: min === undefined ? undefined : parseDuration(min),
    max: max === undefined ? undefined : parseDuration(max),
  };
}

const DELAYS = ["holds", "grace", "undoWindow", "tiers"] as const;

/** What the policy alone shows can be stopped before it is applied. */
export function policyOutOfRange(policy: Declared, settings: RangeSettings): string | undefined {
  const { min, max } = rangeFor(policy, settings);
  return (
    (min && whyRowsMayGoSooner(policyOf(policy), min)) ??
    (max && whyRowsMayStayLonger(policyOf(policy, ...DELAYS), max))
  );
}

export function tableOutOfRange(
  table: Declared,
  settings: RangeSettings,
  all: readonly Declared[],
): string | undefined {
  const { max } = rangeFor(table, settings);
  if (!max || !isRollingTable(table)) return undefined;
  const policy = policyOfTable(table, all, ...DELAYS);
  // That is reported under the policy.
  if (policy && whyRowsMayStayLonger(policy, max)) return undefined;
  const buckets = bucketsOf(table, all);
  return whyRowsMayStayLonger(policy, max, {
    layout: layoutOf(table),
    hasHistory: hasHistory(table),
    keepsOriginal: (table.props.convert as ConvertArgs | null | undefined)?.keepOriginal === true,
    buckets,
  });
}

export function widthUnknown(
  policy: Declared,
  settings: RangeSettings,
  all: readonly Declared[],
): string | undefined {
  const { max } = rangeFor(policy, settings);
  if (!max || policyOutOfRange(policy, settings)) return undefined;
  const tables = all.filter((each) => isOurs(each, "PartitionedTable"));
  const isFor = (table: Declared): boolean =>
    resourcesFor(table, "RetentionPolicy", [policy]).length > 0;
  return tables.some((table) => unlessUnknown(() => isFor(table), false)) || tables.some(isFor)
    ? undefined
    : "has no PartitionedTable in this stack, so its partitions may be of any width, and its rows of any age. Declare the table here, or name it in the rule's except.";
}

import { isDeepStrictEqual } from "node:util";
import { roughMilliseconds } from "../../model/keys/duration";
import { levelsOf } from "../../model/spec/layout-spec";
import type { Keep, Policy } from "../../model/spec/policy-spec";
import type { TableSpec } from "../../model/spec/table-spec";

// What may be dropped: which changes to a policy or a table start the undo window.

/** Whether `policy` may take away anything that `previous` would have kept. */
export function isTighter(policy: Policy, previous: Policy | undefined): boolean {
  if (!previous) return true;
  const keepOf = ({ overrides, keep }: Policy, label: string): Keep | undefined =>
    Object.hasOwn(overrides, label) ? overrides[label] : keep;
  const ends = ({ holds }: Policy): unknown[] => holds.map(({ from, to }) => [from, to]);
  return (
    mayBeShorter(policy.keep, previous.keep) ||
    Object.keys({ ...policy.overrides, ...previous.overrides }).some((label) =>
      mayBeShorter(keepOf(policy, label), keepOf(previous, label)),
    ) ||
    (policy.keepPartitions ?? Infinity) < (previous.keepPartitions ?? Infinity) ||
    (policy.maxBytes ?? Infinity) < (previous.maxBytes ?? Infinity) ||
    ends(previous).some((hold) => !ends(policy).some((other) => isDeepStrictEqual(hold, other))) ||
    roughMilliseconds(policy.grace) < roughMilliseconds(previous.grace) ||
    (policy.action === "drop" && previous.action === "detach") ||
    (policy.action === "drop" &&
      policy.archive?.url === undefined &&
      previous.archive?.url !== undefined)
  );
}

// A month is 28 to 31 days, so "30 days" and "1 month" are each sometimes shorter than the other.
function mayBeShorter(keep: Keep | undefined, previous: Keep | undefined): boolean {
  if (!keep) return false;
  if (keep.type === "integer") {
    return previous?.type !== "integer" || BigInt(keep.distance) < BigInt(previous.distance);
  }
  if (previous?.type !== "time") return true;
  const months = keep.duration.months - previous.duration.months;
  const difference = {
    months: 0,
    days: keep.duration.days - previous.duration.days + months * (months > 0 ? 28 : 31),
    milliseconds: keep.duration.milliseconds - previous.duration.milliseconds,
  };
  return roughMilliseconds(difference) < 0;
}

/** As much of a table's spec as can change which rows expire.  */
export function expiryInputs(spec: TableSpec | undefined, policy: Policy): unknown[] {
  const layouts = levelsOf(spec?.layout).map((level) => ({
    ...level,
    premake: undefined,
    subpartitionBy: undefined,
    ...(policy.keepPartitions === undefined && { start: undefined }),
  }));
  return policy.maxBytes === undefined ? layouts : [...layouts, ...indexesOf(spec)];
}

export function indexesOf(spec: TableSpec | undefined): unknown[] {
  const { primaryKey, indexes = [] } = spec?.shape ?? {};
  return [...(primaryKey ? [primaryKey] : []), ...indexes];
}

import { InvalidArguments } from "../../model/error";
import { keyKind } from "../../model/keys/key-type";
import { didYouMean } from "../../model/near-match";
import { isRolling } from "../../model/spec/layout-spec";
import {
  assertKeepFitsKey,
  type DeclaredLevel,
  isIntegerText,
  type Policy,
} from "../../model/spec/policy-spec";
import { holdsOf, labelsAbove } from "../rules/expiry";
import { allLevels, isRangeLevel, type Level } from "../tree/level";

/** The kinds of key that the table's levels have, from the top. */
export function keyKinds(top: Level): string[] {
  const existing =
    top.layouts.some(isRolling) && top.layouts.length === 1
      ? []
      : allLevels(top).filter(isRangeLevel);
  return [
    ...top.layouts.filter(isRolling).map(({ type }) => type),
    ...existing.map(({ key }) => keyKind(key.type)),
  ];
}

/** Refuses a policy that does not suit the table. A misspelt override would expire rows too soon. */
export function assertPolicyFits(
  top: Level,
  policy: Policy,
  declared: readonly DeclaredLevel[] = [],
): void {
  const kinds = [
    ...declared.filter(({ type }) => type === "time" || type === "integer").map(({ type }) => type),
    ...keyKinds(top),
  ];
  assertKeepFitsKey(policy.keep, kinds);
  const kind = policy.keep?.type ?? kinds[0] ?? "time";
  for (const [at, { after, interval }] of policy.tiers.entries()) {
    assertKeepFitsKey(after, [kind], ["tiers", at, "after"]);
    assertKeepFitsKey(interval, [kind], ["tiers", at, "interval"]);
  }
  const refuse = (path: PropertyKey[], message: string): never => {
    throw new InvalidArguments([{ path, message }]);
  };

  for (const [at, { from, to }] of policy.holds.entries()) {
    if (
      [from, to].some((end) => end !== undefined && isIntegerText(end) !== (kind === "integer"))
    ) {
      refuse(
        ["holds", at],
        kind === "time"
          ? `needs dates, such as "2026-01-31".`
          : "needs whole numbers, as the key is an integer.",
      );
    }
  }
  for (const [at, { from, to }] of holdsOf(
    top,
    kind === "time" ? "timestamptz" : "bigint",
    policy,
  ).entries()) {
    if (from >= to)
      refuse(["holds", at], "is empty. It runs from `from` up to but not including `to`.");
  }

  const rollingAbove = ({ path }: Level): boolean => path.some(({ level }) => isRangeLevel(level));
  const labels = [
    ...declared.flatMap((level) => level.labels ?? []),
    ...allLevels(top)
      .filter((level) => !rollingAbove(level))
      .flatMap(labelsAbove),
  ];
  for (const [label, keep] of Object.entries(policy.overrides)) {
    assertKeepFitsKey(keep, [kind], ["overrides", label]);
    if (labels.includes(label)) continue;
    const remedy =
      didYouMean(label, labels) || " Declare it in partitionBy, or remove the override.";
    refuse(
      ["overrides", label],
      `no list partition above the ${kind} level has this name.${remedy}`,
    );
  }
}

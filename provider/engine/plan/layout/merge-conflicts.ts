import { ownRulesOf, sharesKey } from "../../inspect/questions/rewrite-questions";
import type { Partition } from "../../model/snapshot/relation";
import type { Level } from "../tree/level";
import { fitsLayout } from "../tree/partitions";
import type { Target } from "./replacement-targets";

/** Why leaves whose rows would share a table cannot: what each enforces for itself would then hold for all. */
export function whyNotMerged(
  { ask, layouts, path }: Level,
  sources: readonly Partition[],
  targets: readonly Target[],
): string | undefined {
  const parts = targets.flatMap((each) => (!each.copyOf && each.inheritsOwn ? each : []));
  if (parts.length === 0) return undefined;
  const keepsPlaces =
    !parts.some(({ isWhole }) => isWhole) &&
    sources.every((each) => fitsLayout(each, layouts[path.length + 1]));
  const groups = new Map<string, Partition[]>();
  const visit = (partition: Partition, place: string): void => {
    if (!partition.partitioning) groups.set(place, [...(groups.get(place) ?? []), partition]);
    for (const each of partition.partitions) visit(each, keepsPlaces ? place + each.bound : "");
  };
  for (const source of sources) visit(source, "");
  return [...groups.values()]
    .filter((leaves) => leaves.length > 1)
    .flatMap((leaves) =>
      (ask(ownRulesOf(leaves.map(({ oid }) => oid))) ?? []).map(
        ({ description, isShared, unique }) => {
          if (!isShared)
            return `only some of those partitions have one like the ${description}. Give it to all of them, or drop it.`;
          const names = leaves.map(({ name }) => name);
          return unique && ask(sharesKey(names, unique))
            ? `each enforces one like the ${description} by itself, and some have equal values of (${unique.keys.join(", ")}). Drop that index, or leave them apart.`
            : undefined;
        },
      ),
    )
    .find((reason) => reason !== undefined);
}

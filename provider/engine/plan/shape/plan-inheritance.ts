import { groupBy } from "../../model/group-by";
import { qualified } from "../../model/sql/quote";
import type { Work } from "../../model/step/plan";
import { type Step, transaction } from "../../model/step/step";
import type { Tree } from "../tree/level";
import { descendants } from "../tree/partitions";

const ACCESS_TOPICS = ["grants", "row security", "policies"];

/**
 * Gives each partition the properties of the table. A gap that all partitions have comes from a
 * change to the table itself; where migrations own that, it is for maintenance and is not drift.
 */
export function planInheritance(
  { relation, table, record }: Tree,
  migrationsOwnShape: boolean,
): Partial<Work> {
  // The owner of a partition that is adopted keeps its rights, as a grant.
  const skipped = ["identity", "own access", ...(record?.spec ? ["former owner"] : [])];
  const all = relation.gaps.filter(({ topic }) => !skipped.includes(topic));
  if (all.length === 0) return {};
  const partitions = descendants(relation).filter(({ detachPending }) => !detachPending);
  const local = partitions.filter(({ foreign }) => !foreign);
  const everywhere = [...groupBy(all, ({ topic }) => topic)]
    .filter(([, gaps]) => new Set(gaps.map((gap) => gap.relation)).size >= local.length)
    .map(([topic]) => topic);
  const gapsOf = groupBy(all, (gap) => gap.relation);
  const steps = partitions.flatMap(({ oid, name, foreign }): Step[] => {
    const gaps = gapsOf.get(oid) ?? [];
    if (gaps.length === 0) return [];
    const topics = [...new Set(gaps.map(({ topic }) => topic.replace(/^former | rights$/, "")))];
    const exclusive = gaps.some((gap) => gap.exclusive);
    return [
      transaction("alter-partition", `give ${qualified(name)} the table's ${topics.join(", ")}`, {
        headline: `give {partitions} the table's ${topics.join(", ")}`,
        subject: `properties of ${qualified(name)}`,
        locks: [
          {
            table: name,
            mode: exclusive ? "ACCESS EXCLUSIVE" : "SHARE UPDATE EXCLUSIVE",
            implicit: foreign,
          },
        ],
        statements: gaps.flatMap(({ statements }) => statements),
        onSchedule: migrationsOwnShape && topics.every((topic) => everywhere.includes(topic)),
      }),
    ];
  });
  const pending = migrationsOwnShape && everywhere.filter((topic) => ACCESS_TOPICS.includes(topic));
  return {
    steps,
    warnings:
      pending && pending.length > 0
        ? [
            `The partitions of ${qualified(table)} get its new ${pending.join(" and ")} at the next maintenance run.`,
          ]
        : [],
  };
}

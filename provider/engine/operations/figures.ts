import { unlessInvalid } from "../model/error";
import { parseDuration, roughMilliseconds } from "../model/keys/duration";
import {
  declaredPartitions,
  isRolling,
  type Layout,
  layoutSchema,
  levelsOf,
} from "../model/spec/layout-spec";
import { parseArgs } from "../model/spec/parse-args";
import { lengthOf, parsePolicySpec, type Policy } from "../model/spec/policy-spec";
import { reachMs } from "../plan/schedule/schedule-advice";

// What policy packs judge, worked out from arguments alone. Arguments that are wrong give nothing:
// the resource itself reports them.

export function millisecondsOf(duration: string): number {
  return roughMilliseconds(parseDuration(duration));
}

export function readLayout(partitionBy: unknown): Layout | undefined {
  return unlessInvalid(() => parseArgs(layoutSchema, partitionBy));
}

export function readPolicy(limits: object): Policy | undefined {
  return unlessInvalid(() => parsePolicySpec({ ...limits, table: { name: "table" } }).policy);
}

export function rolls(layout: Layout): boolean {
  return levelsOf(layout).some(isRolling);
}

export function aheadMs(layout: Layout): number {
  return reachMs({ layout });
}

export function graceMs({ grace }: Policy): number {
  return roughMilliseconds(grace);
}

export function expires({ keep, keepPartitions, maxBytes }: Policy): boolean {
  return (keep ?? keepPartitions ?? maxBytes) !== undefined;
}

function widthsOf(level: Layout): number[] {
  if (level.type === "integer") return [Number(level.interval)];
  return level.type === "time"
    ? (level.targetSize?.intervals ?? [level.interval]).map(roughMilliseconds)
    : [];
}

/** For how long rows are sure to stay, and how long they may. Nothing where the key is an integer. */
export function retainedMs(
  policy: Policy,
  layout: Layout | undefined,
): { least: number; most: number } | undefined {
  const rolling = levelsOf(layout).find(isRolling);
  if ((policy.keep?.type ?? rolling?.type) === "integer") return undefined;
  const ages = [policy.keep, ...Object.values(policy.overrides)].map((keep) =>
    keep ? lengthOf(keep) : Infinity,
  );
  const time = levelsOf(layout).find(({ type }) => type === "time");
  const widths = time ? widthsOf(time) : [0, Infinity];
  const { keepPartitions: count, maxBytes } = policy;
  return {
    least: Math.min(
      ...ages,
      count === undefined ? Infinity : (count - 1) * Math.min(...widths),
      maxBytes === undefined ? Infinity : 0,
    ),
    most: Math.min(Math.max(...ages), (count ?? Infinity) * Math.max(...widths)),
  };
}

/** How many partitions a table settles at. With no retention, those that it starts with. */
export function settledPartitions(layout: Layout, policy: Policy | undefined): number {
  const keeps = policy?.keep ? [policy.keep, ...Object.values(policy.overrides)] : [];
  let outer: { column: string; width: number } | undefined;
  return levelsOf(layout).reduce((total, level) => {
    if (!isRolling(level)) return total * declaredPartitions(level).length;
    const width = Math.min(...widthsOf(level));
    if (outer?.column === level.column) return total * Math.ceil(outer.width / width);
    outer = { column: level.column, width };
    const ages = keeps
      .filter(({ type }) => type === level.type)
      .map((keep) => Math.ceil(lengthOf(keep) / width) + 1);
    const behind = Math.min(
      ages.length > 0 ? Math.max(...ages) : Infinity,
      policy?.keepPartitions ?? Infinity,
    );
    const ahead =
      typeof level.premake === "number"
        ? level.premake
        : Math.ceil(roughMilliseconds(level.premake) / width);
    return total * ((Number.isFinite(behind) ? behind : 1) + ahead);
  }, 1);
}

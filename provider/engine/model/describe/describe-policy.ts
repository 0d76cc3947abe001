import { formatDuration, roughMilliseconds } from "../keys/duration";
import type { Destination, Keep, Policy, Tier } from "../spec/policy-spec";
import { identifier, identifierList } from "../sql/quote";
import { count, formatBytes } from "../text";

function describeKeep(keep: Keep): string {
  return keep.type === "time" ? formatDuration(keep.duration) : `the highest ${keep.distance} keys`;
}

export function describeDestination({ tablespace, accessMethod, server }: Destination): string {
  return Object.entries({ server, tablespace, "access method": accessMethod })
    .flatMap(([kind, name]) => (name === undefined ? [] : `the ${kind} ${identifier(name)}`))
    .join(" and ");
}

function describeWidth(keep: Keep): string {
  return keep.type === "time" ? formatDuration(keep.duration) : `${keep.distance} keys`;
}

function describeTier(tier: Tier): string {
  const actions = [
    tier.interval && `merge to ${describeWidth(tier.interval)}`,
    tier.minMax && `record the range of ${identifierList(tier.minMax)}`,
    describeDestination(tier) && `move to ${describeDestination(tier)}`,
  ];
  return `${actions.filter(Boolean).join(" and ")} after ${describeWidth(tier.after)}`;
}

export function describePolicy(policy: Policy): string {
  const {
    keep: age,
    keepPartitions,
    maxBytes,
    holds,
    overrides,
    action,
    grace,
    archive,
    tiers,
  } = policy;
  const limits = [
    age && describeKeep(age),
    keepPartitions && `at most ${count(keepPartitions, "partition")}`,
    maxBytes && `at most ${formatBytes(maxBytes)}`,
  ].filter(Boolean);
  const exceptions = [
    ...Object.entries(overrides)
      .map(([label, each]) => `${label}: ${describeKeep(each)}`)
      .sort(),
    ...(holds.length > 0 ? [count(holds.length, "hold")] : []),
  ];
  const delay = action === "drop" && roughMilliseconds(grace) > 0;
  return [
    ...tiers.map((each) => `${describeTier(each)}, `),
    `keep ${limits.join(", ") || "everything"}`,
    exceptions.length > 0 ? ` (${exceptions.join(", ")})` : "",
    limits.length > 0
      ? `, then ${archive?.url === undefined ? "" : `export to ${archive.url} and `}${action}`
      : "",
    archive?.schema === undefined ? "" : ` to the schema ${identifier(archive.schema)}`,
    delay ? ` after a grace of ${formatDuration(grace)}` : "",
  ].join("");
}

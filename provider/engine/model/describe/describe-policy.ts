import { formatDuration, roughMilliseconds } from "../keys/duration";
import type { Destination, Keep, Policy } from "../spec/policy-spec";
import { identifier } from "../sql/quote";
import { count, formatBytes } from "../text";

function describeKeep(keep: Keep): string {
  return keep.type === "time" ? formatDuration(keep.duration) : `the highest ${keep.distance} keys`;
}

export function describeDestination({ tablespace, server = "" }: Destination): string {
  return tablespace === undefined
    ? `the server ${identifier(server)}`
    : `the tablespace ${identifier(tablespace)}`;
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
    ...tiers.map(
      (each) =>
        `move to ${describeDestination(each)} after ${each.after.type === "time" ? describeKeep(each.after) : `${each.after.distance} keys`}, `,
    ),
    `keep ${limits.join(", ") || "everything"}`,
    exceptions.length > 0 ? ` (${exceptions.join(", ")})` : "",
    limits.length > 0
      ? `, then ${archive?.url === undefined ? "" : `export to ${archive.url} and `}${action}`
      : "",
    archive?.schema === undefined ? "" : ` to the schema ${identifier(archive.schema)}`,
    delay ? ` after a grace of ${formatDuration(grace)}` : "",
  ].join("");
}

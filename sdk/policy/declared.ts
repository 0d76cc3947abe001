import { UnknownValueError } from "@pulumi/policy";
import { unlessInvalid } from "../../provider/engine/model/error";
import type { Duration } from "../../provider/engine/model/keys/duration";
import type { Layout } from "../../provider/engine/model/spec/layout-spec";
import type { Policy } from "../../provider/engine/model/spec/policy-spec";
import { readSource } from "../../provider/engine/operations/connect";
import {
  parseBucket,
  parseLayout,
  parseLimits,
  rolls,
} from "../../provider/engine/operations/figures";
import type { ResourceType } from "../../provider/resources/resource-kind";
import type { TierArgs } from "../retention-policy";

/**
 * A resource as a policy pack sees it. Reading a value that is unknown throws, and the rule then has
 * no verdict on that table, so nothing here touches more than it needs.
 */
export interface Declared {
  readonly type: string;
  readonly urn: string;
  readonly name: string;
  readonly props: Readonly<Record<string, unknown>>;
  readonly dependencies?: readonly Declared[];
}

interface TableName {
  readonly schema?: string;
  readonly name?: string;
}

const PREFIX = "pulumi-nodejs:dynamic/pgpartition:";

export function isOurs({ type }: Declared, kind?: ResourceType): boolean {
  return kind ? type === PREFIX + kind : type.startsWith(PREFIX);
}

/** What `read` gives, or `standIn` if it meets a value that is not known yet. */
export function unlessUnknown<Value>(read: () => Value, standIn: Value): Value {
  try {
    return read();
  } catch (error) {
    if (error instanceof UnknownValueError) return standIn;
    throw error;
  }
}

function nameOf(resource: Declared): TableName | undefined {
  const { props } = resource;
  return (
    ((isOurs(resource, "PartitionedTable") ? props : (props.table ?? props.source)) as
      TableName | null | undefined) ?? undefined
  );
}

/** As `schema.name`, with no quotes. Nothing for a resource that has no table. */
export function tableOf(resource: Declared): string | undefined {
  const table = nameOf(resource);
  return table && `${table.schema ?? "public"}.${table.name ?? ""}`;
}

/** A pattern with no dot is for the name alone. */
export function matches(pattern: string, resource: Declared): boolean {
  const source = pattern
    .split("*")
    .map((part) =>
      part.replace(
        /[^\w]/g,
        (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
      ),
    )
    .join(".*");
  return new RegExp(`^${source}$`, "s").test(
    (pattern.includes(".") ? tableOf(resource) : nameOf(resource)?.name) ?? "",
  );
}

const plain = (value: unknown): unknown => JSON.parse(JSON.stringify(value ?? null));

export function layoutOf(table: Declared): Layout {
  return parseLayout(plain(table.props.partitionBy));
}

/** Whether a table may have partitions from before its layout, which stay as they are. */
export function hasHistory({ props }: Declared): boolean {
  if (props.reshapeHistory === true) return false;
  const method = (props.convert as { method?: string } | null | undefined)?.method;
  return method ? method === "attach" : unlessUnknown(() => !props.columns, false);
}

type Extra = "holds" | "grace" | "undoWindow" | "tiers" | "archive";

/** A policy with its limits and the `extras` that a rule needs. Where partitions go is of no concern to any. */
export function policyOf({ props }: Declared, ...extras: readonly Extra[]): Policy {
  const keys = [
    "keep",
    "keepPartitions",
    "maxSize",
    "overrides",
    "action",
    ...extras.filter((key) => key !== "tiers" && key !== "archive"),
  ];
  const args = Object.fromEntries(keys.map((key) => [key, plain(props[key])]));
  const tiers = ((extras.includes("tiers") ? props.tiers : undefined) ??
    []) as readonly Partial<TierArgs>[];
  const limitless = (args.keep ?? args.keepPartitions ?? args.maxSize ?? tiers[0] ?? null) === null;
  return parseLimits({
    ...args,
    archive:
      extras.includes("archive") && args.action === "drop" && props.archive
        ? { url: "file:///any" }
        : undefined,
    tiers: (limitless ? [{ after: "1 day" }] : Array.from(tiers)).map((tier) => ({
      after: tier.after,
      interval: "interval" in tier ? tier.interval : undefined,
      tablespace: "any",
    })),
  });
}

/** False only if both name their database, and the names differ. One server can go by several. */
export function mayShareDatabase(one: Declared, other: Declared): boolean {
  const [first, second] = [one, other].map(({ props }) =>
    unlessUnknown(
      () => unlessInvalid(() => readSource("connection", plain(props.connection)).options.database),
      undefined,
    ),
  );
  return (first ?? second) === (second ?? first);
}

/** The resources of a type that are for `table`. Throws if one of them may be, and its own table is not known yet. */
export function resourcesFor(
  table: Declared,
  type: ResourceType,
  all: readonly Declared[],
): Declared[] {
  const candidates = all.filter((each) => isOurs(each, type) && mayShareDatabase(each, table));
  const nameIfKnown = (each: Declared): string | undefined =>
    unlessUnknown(() => tableOf(each), undefined);
  const name = nameIfKnown(table);
  // Two servers may each have a table of one name, and a name may not be known yet.
  const linksOf = (each: Declared): Declared[] =>
    (each.dependencies ?? []).filter(
      (other) => isOurs(other, "PartitionedTable") && nameIfKnown(other) === nameIfKnown(each),
    );
  const found = candidates.filter((each) =>
    linksOf(each).length > 0
      ? linksOf(each).some(({ urn }) => urn === table.urn)
      : name !== undefined && nameIfKnown(each) === name,
  );
  return found.length > 0
    ? found
    : candidates.filter((each) => linksOf(each).length === 0 && tableOf(each) === tableOf(table));
}

export const isRollingTable = (resource: Declared): boolean =>
  isOurs(resource, "PartitionedTable") && rolls(layoutOf(resource));

export function policyOfTable(
  table: Declared,
  all: readonly Declared[],
  ...extras: readonly Extra[]
): Policy | undefined {
  const [policy] = resourcesFor(table, "RetentionPolicy", all);
  return policy && policyOf(policy, ...extras);
}

export function bucketsOf(table: Declared, all: readonly Declared[]): Duration[] {
  return resourcesFor(table, "Rollup", all).map(({ props }) => parseBucket(props.bucket));
}

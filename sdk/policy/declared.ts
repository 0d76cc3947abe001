import { readLayout, readPolicy } from "../../provider/engine/operations/figures";
import type { ResourceType } from "../../provider/resources/resource-kind";

/**
 * A resource as a policy pack sees it. Reading a value that is unknown makes Pulumi skip the rule,
 * so nothing here touches more than it needs, and nothing touches the connection.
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

/** As `schema.name`, with no quotes. Nothing for a resource that has no table. */
export function tableOf(resource: Declared): string | undefined {
  const { props } = resource;
  const table = (isOurs(resource, "PartitionedTable") ? props : (props.table ?? props.source)) as
    TableName | undefined;
  return table && `${table.schema ?? "public"}.${table.name ?? ""}`;
}

export function matches(pattern: string, table: string): boolean {
  const source = pattern
    .split("*")
    .map((part) =>
      part.replace(
        /[^\w]/g,
        (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
      ),
    )
    .join(".*");
  return new RegExp(`^${pattern.includes(".") ? "" : "[^.]*\\."}${source}$`, "s").test(table);
}

const plain = (value: unknown): unknown => JSON.parse(JSON.stringify(value ?? null));

export function layoutOf(table: Declared | undefined): ReturnType<typeof readLayout> {
  return table && readLayout(plain(table.props.partitionBy));
}

/** The limits of a policy. An archive or a tier may well be unknown still, and is left out. */
export function limitsOf(policy: Declared | undefined): ReturnType<typeof readPolicy> {
  if (!policy) return undefined;
  const { keep, keepPartitions, maxSize, overrides, action, grace } = policy.props;
  const tiers =
    (keep ?? keepPartitions ?? maxSize) === undefined
      ? [{ after: "1 day", tablespace: "any" }]
      : [];
  return readPolicy(
    plain({ keep, keepPartitions, maxSize, overrides, action, grace, tiers }) as object,
  );
}

export interface Pair {
  readonly table?: Declared;
  readonly policy?: Declared;
}

/** Each table with its policy, and each policy that has no table in the stack. */
export function pairsIn(resources: readonly Declared[]): Pair[] {
  const tables = resources.filter((each) => isOurs(each, "PartitionedTable"));
  const tableFor = (policy: Declared): Declared | undefined => {
    const named = tables.filter((table) => tableOf(table) === tableOf(policy));
    // Two databases may each have a table of that name.
    return (
      named.find(({ urn }) => policy.dependencies?.some((each) => each.urn === urn)) ?? named[0]
    );
  };
  const pairs = resources
    .filter((each) => isOurs(each, "RetentionPolicy"))
    .map((policy) => ({ policy, table: tableFor(policy) }));
  return [
    ...pairs,
    ...tables
      .filter((table) => !pairs.some((pair) => pair.table === table))
      .map((table) => ({ table })),
  ];
}

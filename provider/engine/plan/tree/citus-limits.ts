// What Citus cannot do, and would say so only midway.

import { peerNamed, unfitForColumnar } from "../../inspect/questions/citus-questions";
import { storageOf } from "../../inspect/questions/storage-questions";
import { PgPartitionError } from "../../model/error";
import { formatMilliseconds } from "../../model/keys/duration";
import { didYouMean } from "../../model/near-match";
import { type Relation, isDistributed } from "../../model/snapshot/relation";
import type { Snapshot } from "../../model/snapshot/snapshot";
import { referencedTable } from "../../model/spec/constraint-sql";
import { levelsOf } from "../../model/spec/layout-spec";
import type { Tier } from "../../model/spec/policy-spec";
import type { TableSpec, Timeouts } from "../../model/spec/table-spec";
import { identifier, literal, qualified, sameName } from "../../model/sql/quote";
import type { Tree } from "./level";

/** `relation` has the declared shape, and for a new table its declared distribution. */
export function assertCitusCan(spec: TableSpec, snapshot: Snapshot): void {
  const { relation, server } = snapshot;
  const refuse = (message: string | false | undefined): void => {
    if (message) throw new PgPartitionError("refused", message);
  };
  if (relation && server.hasCitus) refuse(columnarProblem(spec, snapshot, relation));
  if (!relation || !(spec.distributeBy ?? relation.distribution)) return;
  if (relation.kind === "table") assertNotInCitus(relation);
  if (server.database !== "")
    refuse(
      !server.hasCitus &&
        `distributeBy needs Citus, which database "${server.database}" lacks. Run: CREATE EXTENSION citus`,
    );
  refuse(distributionProblem(spec, relation));
  refuse(layoutProblem(spec));
  refuse(shapeProblem(spec, relation.distribution?.column ?? ""));
  refuse(changeProblem(spec, relation));
  if (server.hasCitus)
    refuse(referenceProblem(spec, snapshot, relation) ?? peerProblem(spec, snapshot, relation));
}

export function assertNotInCitus({ name, distribution }: Relation): void {
  if (distribution)
    throw new PgPartitionError(
      "refused",
      `Citus manages ${qualified(name)}, so it cannot be copied into another form online. Make a new table in that form, and move the rows there.`,
    );
}

function columnarProblem(
  { shape, template }: TableSpec,
  { ask }: Snapshot,
  { oid }: Relation,
): string | false | undefined {
  const methods = [
    ...(shape?.indexes ?? []).map(({ using }) => using),
    ...template.indexes.map(({ definition }) => /^USING "?(\w+)/.exec(definition)?.[1]),
  ];
  const isUnfit =
    methods.some((method) => method !== "btree" && method !== "hash") ||
    Boolean(shape?.foreignKeys.length) ||
    template.foreignKeys !== undefined;
  return (
    isUnfit &&
    ask(storageOf(oid))?.some(({ accessMethod }) => accessMethod === "columnar") &&
    "The table has columnar partitions, which allow no foreign key, and only B-tree and hash indexes. Remove the others."
  );
}

function distributionProblem(
  { table, distributeBy }: TableSpec,
  { distribution, columns }: Relation,
): string | false {
  const name = qualified(table);
  if (!distribution)
    return `${name} exists and is not distributed. Citus moves its rows online with: SELECT create_distributed_table_concurrently(${literal(name)}, ${literal(distributeBy?.column)})`;
  const { column } = distribution;
  if (column === undefined)
    return `Citus keeps ${name} in one piece, as it does for a key to a reference table or in a distributed schema. Distribute it by a column first.`;
  const names = columns.map((each) => each.column);
  if (!names.includes(column))
    return `distributeBy.column: ${name} has no column "${column}".${didYouMean(column, names) || " Name one of the table's."}`;
  return (
    distributeBy !== undefined &&
    distributeBy.column !== column &&
    `${name} is distributed by ${identifier(column)}, and Citus blocks writes for as long as it changes that. Declare that column, or run alter_distributed_table() yourself first.`
  );
}

function layoutProblem({ layout, reshapeHistory, template }: TableSpec): string | false {
  if (levelsOf(layout).length > 1)
    return `partitionBy.subpartitionBy: Citus cannot distribute a table with several levels of partitions. Remove it.`;
  if (template.tablespace !== undefined)
    return "partitionTemplate.tablespace: Citus puts shards in its workers' default tablespace. Remove it.";
  if (template.unlogged)
    return "partitionTemplate.unlogged: Citus cannot move the shards of such a partition online. Remove it.";
  return (
    reshapeHistory === true &&
    "reshapeHistory: Citus cannot split a distributed partition online. Remove it. A tier's interval merges old ones."
  );
}

function shapeProblem({ shape, template }: TableSpec, column: string): string | undefined {
  const keys: [string, readonly string[] | undefined][] = [
    ["primaryKey", shape?.primaryKey],
    ["partitionTemplate.primaryKey", template.primaryKey],
    ...(shape?.indexes ?? []).map(({ unique, columns }, at): (typeof keys)[number] => [
      `indexes[${at}]`,
      unique
        ? columns.map((each) => (/^"?([^\s"]*)/.exec(each)?.[1] === column ? column : each))
        : undefined,
    ]),
    ...template.indexes.map(({ unique, definition }, at): (typeof keys)[number] => [
      `partitionTemplate.indexes[${at}]`,
      unique && !definition.includes(identifier(column)) ? [] : undefined,
    ]),
  ];
  const [lacking] = keys.find(([, columns]) => columns && !columns.includes(column)) ?? [];
  if (lacking)
    return `${lacking}: each shard enforces a unique key by itself, so it must include the distribution column ${identifier(column)}. Add that.`;
  const unfit = shape?.columns.find(
    ({ name, identity, generated, type }) =>
      (identity && !/^(bigint|int8)$/i.test(type)) || (name === column && generated),
  );
  return (
    unfit &&
    `columns: Citus needs an identity column to be a bigint, and the distribution column not to be generated. Change ${identifier(unfit.name)}.`
  );
}

function changeProblem(
  { shape }: TableSpec,
  { shape: actual, distribution }: Relation,
): string | undefined {
  const changed = shape?.columns.find(({ name, renamedFrom, identity }) => {
    const found = actual?.columns.find((each) => [name, renamedFrom].includes(each.name));
    return actual && identity !== found?.identity;
  });
  if (changed)
    return `columns: Citus cannot add, change or remove the identity of ${identifier(changed.name)}. Leave it as it is.`;
  const { type = "" } = shape?.columns.find(({ name }) => name === distribution?.column) ?? {};
  return /^(json|xml|point|tsvector|money|bit)\b/i.test(type)
    ? `distributeBy.column: values of the type ${type} have no hash. Name another column.`
    : undefined;
}

/** For a plan that alters a column. */
export function assertNotDistributedBy({ name, distribution }: Relation, column: string): void {
  if (distribution?.column === column)
    throw new PgPartitionError(
      "refused",
      `${qualified(name)} is distributed by ${identifier(column)}, and Citus lets nothing but its name be changed. Declare it as it is.`,
    );
}

function referenceProblem(
  { table, shape, distributeBy }: TableSpec,
  { ask }: Snapshot,
  { distribution }: Relation,
): string | undefined {
  const { column = "", colocation } = distribution ?? {};
  const problems = (shape?.foreignKeys ?? []).map((key, at) => {
    const other = referencedTable(key);
    const [peer] = sameName(other, table)
      ? []
      : (ask(peerNamed(qualified(other), table.schema)) ?? []);
    const place = key.columns.indexOf(column);
    if (
      place >= 0 &&
      (key.onDelete.startsWith("set") || !["no action", "restrict"].includes(key.onUpdate))
    )
      return `foreignKeys[${at}]: its action would change the distribution column, which Citus does not allow. Remove the action.`;
    const isBeside =
      peer?.distribution?.column === key.references.columns[place] &&
      (colocation === undefined
        ? distributeBy?.colocateWith !== "none"
        : colocation === peer?.distribution?.colocation);
    return !peer || peer.distribution?.isReference || (place >= 0 && isBeside)
      ? undefined
      : `foreignKeys[${at}]: a distributed table can refer only to a colocated one, by its distribution column, or to a reference table. For the latter, run: SELECT create_reference_table(${literal(qualified(other))})`;
  });
  return problems.find(Boolean);
}

function peerProblem(
  { table, distributeBy }: TableSpec,
  { ask }: Snapshot,
  relation: Relation,
): string | undefined {
  const { column, colocation } = relation.distribution ?? {};
  const wanted = distributeBy?.colocateWith;
  const found =
    wanted === undefined || /^(default|none)$/i.test(wanted)
      ? undefined
      : ask(peerNamed(wanted, table.schema));
  if (!found) return undefined;
  const [peer] = found;
  if (!peer)
    throw new PgPartitionError(
      "missing",
      `distributeBy.colocateWith: the table ${wanted} does not exist. Create it first, or name what creates it in dependsOn.`,
    );
  if (
    !isDistributed(peer) ||
    peer.type !== relation.columns.find((each) => each.column === column)?.type
  )
    return `distributeBy.colocateWith: ${wanted} is not distributed by a column of the same type as ${identifier(column ?? "")}. Name a table that is.`;
  return colocation === undefined || colocation === peer.distribution?.colocation
    ? undefined
    : `${qualified(table)} is not colocated with ${wanted}, and Citus blocks writes for as long as it changes that. Remove colocateWith, or run alter_distributed_table() yourself first.`;
}

export function citusTierProblem({ relation, table, ask }: Tree, tier: Tier): string | undefined {
  const unfit = tier.accessMethod === "columnar" ? ask(unfitForColumnar(relation.oid)) : undefined;
  if (unfit)
    return `a columnar partition cannot have ${unfit}: it allows only B-tree and hash indexes, and no foreign key or AFTER trigger for each row. Remove that, or the tier.`;
  if (!isDistributed(relation)) return undefined;
  if ((tier.tablespace ?? tier.server) !== undefined)
    return `Citus decides where the shards of ${qualified(table)} are, so a tier cannot. Use accessMethod, interval or minMax.`;
  return tier.interval && relation.references.length > 0
    ? `merging the shards of ${qualified(table)} would check its foreign keys under lock. Remove the interval.`
    : undefined;
}

export function budgetAdvice({ timeouts, table }: Tree, declared: Timeouts): string[] {
  return timeouts.lockTimeoutMs > declared.lockTimeoutMs
    ? [
        `A change to ${qualified(table)} has to reach each of its shards, so a step may hold up queries for ${formatMilliseconds(timeouts.lockTimeoutMs)}, which is longer than lockTimeout.`,
      ]
    : [];
}

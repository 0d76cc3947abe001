// What Citus cannot do, and would say so only midway.

import { peerNamed, unfitForColumnar } from "../../inspect/questions/citus-questions";
import { PgPartitionError } from "../../model/error";
import { formatMilliseconds } from "../../model/keys/duration";
import { didYouMean } from "../../model/near-match";
import { type Relation, isDistributed } from "../../model/snapshot/relation";
import type { Snapshot } from "../../model/snapshot/snapshot";
import { levelsOf } from "../../model/spec/layout-spec";
import type { Tier } from "../../model/spec/policy-spec";
import type { TableSpec, Timeouts } from "../../model/spec/table-spec";
import { identifier, literal, qualified } from "../../model/sql/quote";
import type { Tree } from "./level";

/** `relation` has the declared shape, and for a new table its declared distribution. */
export function assertCitusCan(spec: TableSpec, snapshot: Snapshot): void {
  const { relation, server } = snapshot;
  const refuse = (message: string | false | undefined): void => {
    if (message) throw new PgPartitionError("refused", message);
  };
  if (!relation || !(spec.distributeBy ?? relation.distribution)) return;
  if (server.database !== "")
    refuse(
      !server.hasCitus &&
        `distributeBy needs Citus, which database "${server.database}" lacks. Run: CREATE EXTENSION citus`,
    );
  refuse(distributionProblem(spec, relation));
  refuse(layoutProblem(spec, relation));
  refuse(shapeProblem(spec, relation.distribution?.column ?? ""));
  refuse(changeProblem(spec, relation));
  if (server.hasCitus) refuse(peerProblem(spec, snapshot, relation));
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

function layoutProblem(
  { table, layout, reshapeHistory, template }: TableSpec,
  { kind, partitioning }: Relation,
): string | false {
  const name = qualified(table);
  if (kind === "table")
    return `${name} is distributed and not partitioned, and Citus cannot convert it online. Declare a new table, and move the rows there.`;
  if (levelsOf(layout).length > 1)
    return `partitionBy.subpartitionBy: Citus cannot distribute a table with several levels of partitions. Remove it.`;
  if (template.tablespace !== undefined)
    return "partitionTemplate.tablespace: Citus puts shards in its workers' default tablespace. Remove it.";
  if (template.unlogged)
    return "partitionTemplate.unlogged: Citus cannot move the shards of such a partition online. Remove it.";
  return (
    reshapeHistory === true &&
    partitioning !== undefined &&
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

function changeProblem({ shape }: TableSpec, { shape: actual }: Relation): string | undefined {
  const changed = shape?.columns.find(({ name, renamedFrom, identity }) => {
    const found = actual?.columns.find((each) => [name, renamedFrom].includes(each.name));
    return actual && identity !== found?.identity;
  });
  return (
    changed &&
    `columns: Citus cannot add, change or remove the identity of ${identifier(changed.name)}. Leave it as it is.`
  );
}

function peerProblem(
  { table, distributeBy }: TableSpec,
  { ask }: Snapshot,
  relation: Relation,
): string | undefined {
  const { column, colocation } = relation.distribution ?? {};
  const local = relation.references.find((other) => {
    const [peer] = ask(peerNamed(qualified(other), table.schema)) ?? [];
    return peer && !peer.distribution?.isReference && !isDistributed(peer);
  });
  if (local)
    return `foreignKeys: a distributed table can refer only to a reference table, or to one that it is colocated with. Run: SELECT create_reference_table(${literal(qualified(local))})`;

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

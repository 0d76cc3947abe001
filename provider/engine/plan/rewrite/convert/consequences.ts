import { LOGICAL_SLOTS } from "../../../inspect/questions/dependents";
import { ownObjectsBelow } from "../../../inspect/questions/rewrite-questions";
import { estimatedRows, totalBytes } from "../../../inspect/questions/storage-questions";
import type { TableSpec } from "../../../model/spec/table-spec";
import { identifier, qualified } from "../../../model/sql/quote";
import { count, formatBytes } from "../../../model/text";
import { descendants } from "../../tree/partitions";
import type { ConversionContext } from "./conversion-context";
import { insertWarnings } from "./insert-problems";
import { describeWidening, retyped } from "./obstacles";

/** What the conversion changes for those around the table. */
export function consequences(context: ConversionContext): string[] {
  const { indexCopies, dependents, spec } = context;
  const routing =
    dependents.children.length > 0 ? dependents.items.filter(({ routes }) => routes) : [];
  return [
    ...indexCopies
      .filter(({ added }) => added.length > 0)
      .map((copy) => `The unique key ${describeWidening(copy)}`),
    ...routing.map(
      ({ kind, name }) =>
        `The ${kind} ${name} sends rows to the children, and is dropped: PostgreSQL routes them from now on.`,
    ),
    ...retyped(context).map(
      ({ name, type, newType }) =>
        `${identifier(name)} is cast from ${type} to ${newType}, with times in UTC. Statements that were prepared before the swap may fail once.`,
    ),
    ...insertWarnings(context),
    ...(spec ? oncePartitioned(context, spec) : oncePlain(context)).filter(
      (warning) => typeof warning === "string",
    ),
  ];
}

function oncePartitioned(
  { dependents, ask, table, relation, options }: ConversionContext,
  spec: TableSpec,
): unknown[] {
  const slots = ask(LOGICAL_SLOTS) ?? [];
  const { storage, clusterIndex, isUnlogged } = dependents.plainForm;
  const lost = storage.filter((option) => !((option.split("=")[0] ?? "") in spec.template.storage));
  return [
    slots.length > 0 &&
      `Consumers of the replication slot ${slots.join(", ")} may see changes under the names of the partitions, and the rows of a copy as inserts. Check that they can handle that.`,
    lost.length > 0 &&
      `A partitioned table has no storage parameters, so new partitions do not get ${lost.join(", ")}. Put them in partitionTemplate.storage.`,
    clusterIndex !== undefined &&
      `A partitioned table cannot be marked CLUSTER ON ${identifier(clusterIndex)}. Name the index when you run CLUSTER.`,
    isUnlogged && `${qualified(table)} is unlogged, and its new partitions are logged.`,
    options.method === "attach" &&
      spec.reshapeHistory &&
      `Once ${qualified(table)} is partitioned, its history is split. That copies about ${count(ask(estimatedRows(relation.oid)) ?? 0, "row")}, which take about ${formatBytes(ask(totalBytes(relation.oid)) ?? 0)} of extra disk.`,
  ];
}

/** What the way back does not restore. An original that was kept has it all still. */
function oncePlain({ shape, relation, record, ask, table, target }: ConversionContext): unknown[] {
  if (target?.shape?.indexes.some(({ name }) => name.endsWith("_old"))) return [];
  const keys = [relation, ...descendants(relation)].flatMap(
    ({ partitioning }) => partitioning?.key.map(({ column }) => column) ?? [],
  );
  const own = ask(ownObjectsBelow(relation.oid)) ?? [];
  return [
    ...shape.indexes.map(({ name, unique, keys: parts }) => {
      const rest = parts.flatMap(({ column = "an expression" }) =>
        keys.includes(column) ? [] : column,
      );
      return (
        unique &&
        rest.length > 0 &&
        `The unique key ${identifier(name)} keeps the partition key, so two rows may still share (${rest.join(", ")}). If it was narrower once, make it so again yourself.`
      );
    }),
    own.length > 0 &&
      `The plain table does not get what only partitions have, such as: ${own.join("; ")}. Add to it what it needs.`,
    record?.plainForm?.isUnlogged &&
      `${qualified(table)} was unlogged before it was partitioned, and stays logged. To change that, run: ALTER TABLE ${qualified(table)} SET UNLOGGED`,
  ];
}

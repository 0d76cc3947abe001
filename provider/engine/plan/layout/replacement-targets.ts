import { isFiniteKey } from "../../model/keys/key-range";
import type { Partition } from "../../model/snapshot/relation";
import { isRolling, type Layout } from "../../model/spec/layout-spec";
import type { Destination } from "../../model/spec/policy-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import type { Template } from "../../model/spec/template-spec";
import { identifier, qualified } from "../../model/sql/quote";
import { recordLevel } from "../steps/bookkeeping";
import { predicateOf } from "../steps/prove-bound";
import { isRangeLevel, type Level } from "../tree/level";
import { descendants } from "../tree/partitions";
import { buildPartition, type NewPartition, startAt } from "./build-partition";
import { Namer } from "./namer";

/** A table that takes the place of partitions: one like a source and with its name, or a new partition. */
export type Target = { readonly bound: string; readonly destination?: Destination } & (
  | { readonly copyOf: Partition; readonly name?: never }
  | (NewPartition & {
      readonly copyOf?: never;
      /** It gets what the sources have for themselves. */
      readonly inheritsOwn?: boolean;
      /** It is only a stage of a split, and gets no partitions below it. */
      readonly isWhole?: boolean;
    })
);

const NO_TEMPLATE: Template = { storage: {}, indexes: [], columns: [], onCreate: [] };

export function describeTarget(
  level: Level,
  spec: TableSpec | undefined,
  target: Target,
  stem: string,
): { description: object; preparation: string[]; tables: number } {
  const { bound, destination } = target;
  const predicate =
    bound === "DEFAULT" || bound === target.copyOf?.bound ? undefined : predicateOf(level, bound);
  if (target.copyOf) {
    const description = { bound, predicate, destination, copyOf: qualified(target.copyOf.name) };
    return { description, preparation: [], tables: tablesIn([target.copyOf]) };
  }
  const working = { schema: target.name.schema, name: stem };
  const template = spec?.template ?? NO_TEMPLATE;
  const { preparation, creates, labelled } = buildPartition(
    {
      // Whatever rows the sources have must find a place.
      spec: {
        template: { ...template, tablespace: destination?.tablespace ?? template.tablespace },
        defaultPartition: true,
      },
      namer: new Namer(spec),
    },
    { ...level, layouts: layoutsWithin(level, target) },
    { ...target, name: working },
  );
  const method = destination?.accessMethod;
  return {
    description: {
      bound,
      predicate,
      ...target.name,
      table: qualified(working),
      inheritsOwn: target.inheritsOwn,
      destination,
    },
    preparation: [
      ...(method === undefined
        ? []
        : [`SET LOCAL default_table_access_method = ${identifier(method)}`]),
      ...preparation,
      ...labelled.map(({ name, label }) => recordLevel(level.table, name, { set: { label } })),
    ],
    tables: creates.tables,
  };
}

/** A level below that is cut by the same column has partitions from the target's first key on. */
function layoutsWithin(
  level: Level,
  { from, isWhole }: { from?: bigint; isWhole?: boolean },
): readonly Layout[] {
  const { layouts, path } = level;
  if (isWhole) return layouts.slice(0, path.length + 1);
  return layouts.map((layout) =>
    isRangeLevel(level) &&
    isRolling(layout) &&
    layout.column === level.key.column &&
    from !== undefined &&
    isFiniteKey(from)
      ? { ...layout, start: startAt(from, layout, level) }
      : layout,
  );
}

/** How many tables a target comes to. */
export function sizeOfTarget(level: Level, spec: TableSpec | undefined, target: Target): number {
  return describeTarget(level, spec, target, "pgpartition_target").tables;
}

/** With all that are below them. */
export function tablesIn(partitions: readonly Partition[]): number {
  return descendants({ partitions }).length;
}

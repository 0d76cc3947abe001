import type { Relation } from "../model/snapshot/relation";
import type { Snapshot } from "../model/snapshot/snapshot";
import { qualified, type QualifiedName } from "../model/sql/quote";
import type { ReadTransaction } from "./read-database";
import { readPartitions } from "./snapshot/read-partitions";
import { readRecords } from "./snapshot/read-records";
import { readRelations } from "./snapshot/read-relations";
import { readShapes } from "./snapshot/read-shapes";

export interface InspectOptions {
  /** Read the shape of each table, and of the partitions that are out of it. */
  readonly shapes?: boolean;
}

/** Reads the system catalogs in the same few queries for any number of tables. */
export async function inspect(
  { session, server, answers }: ReadTransaction,
  tables: readonly QualifiedName[],
  options: InspectOptions = {},
): Promise<Snapshot[]> {
  const found = await readRelations(session, server, tables);
  const records = await readRecords(session, server, tables);
  const below = await readPartitions(
    session,
    server,
    found.flatMap(({ relation }) => relation?.oid ?? []),
  );

  const shaped = (options.shapes ? tables : []).flatMap((table, at) => [
    table,
    ...(records[at]?.expired ?? []).filter(({ state }) => state !== "gone").map(({ name }) => name),
  ]);
  const shapes = await readShapes(session, shaped);
  const shapeOf = new Map(shaped.map((name, at) => [qualified(name), shapes[at]]));

  return tables.map((table, at) => {
    const [relation, record] = [found[at]?.relation, records[at]];
    return {
      table,
      server,
      ask: answers.ask,
      schema: found[at]?.schema,
      otherTables: found[at]?.otherTables ?? [],
      relation: relation && {
        ...relation,
        ...below(relation.oid),
        shape: shapeOf.get(qualified(table)),
      },
      record: record && {
        ...record,
        expired: record.expired.map((each) => ({
          ...each,
          shape: shapeOf.get(qualified(each.name)),
        })),
      },
    };
  });
}

export async function inspectOne(
  reading: ReadTransaction,
  table: QualifiedName,
  options?: InspectOptions,
): Promise<Snapshot> {
  const [snapshot] = (await inspect(reading, [table], options)) as [Snapshot];
  return snapshot;
}

/** The table that a conversion is making, or has retired. */
export async function otherTable(
  reading: ReadTransaction,
  { record }: Snapshot,
): Promise<Relation | undefined> {
  const name = record?.conversion?.target;
  return name && (await inspectOne(reading, name, { shapes: true })).relation;
}

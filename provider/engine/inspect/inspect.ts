import type { Session } from "../connection/database";
import { qualified, type QualifiedName } from "../sql/quote";
import { readRecords } from "./read-records";
import { readPartitions, readRelations, readTakenNames } from "./read-relations";
import { readRowFacts } from "./read-row-facts";
import { readShapes } from "./read-shapes";
import type { Server, Snapshot } from "./snapshot";

export interface InspectOptions {
  /** Read every shape, and not only those needed to finish a restore. */
  readonly shapes?: boolean;
}

/** Reads the system catalogs in the same few queries for any number of tables. */
export async function inspect(
  session: Session,
  server: Server,
  tables: readonly QualifiedName[],
  options: InspectOptions = {},
): Promise<Snapshot[]> {
  const found = await readRelations(session, tables);
  const records = await readRecords(session, server, tables);
  const takenNames = await readTakenNames(session, tables);
  const partitionsOf = await readPartitions(
    session,
    found.flatMap(({ relation }) => relation?.oid ?? []),
  );
  const subjects = tables.map((table, at) => {
    const relation = found[at]?.relation;
    return relation && { table, relation: { ...relation, partitions: partitionsOf(relation.oid) } };
  });
  const rowFacts = await readRowFacts(session, subjects);

  const shaped = tables.flatMap((table, at) => {
    const expired = (records[at]?.expired ?? []).filter(
      ({ restoring, state }) => (options.shapes ?? restoring) && state !== "gone",
    );
    return options.shapes || expired.length > 0 ? [table, ...expired.map(({ name }) => name)] : [];
  });
  const shapes = await readShapes(session, shaped);
  const shapeOf = new Map(shaped.map((name, at) => [qualified(name), shapes[at]]));

  return tables.map((table, at) => {
    const [relation, record] = [subjects[at]?.relation, records[at]];
    return {
      table,
      server,
      schema: found[at]?.schema,
      otherTables: found[at]?.otherTables ?? [],
      takenNames: takenNames[at] ?? new Set(),
      relation: relation && {
        ...relation,
        rows: rowFacts[at],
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
  session: Session,
  server: Server,
  table: QualifiedName,
  options?: InspectOptions,
): Promise<Snapshot> {
  const [snapshot] = (await inspect(session, server, [table], options)) as [Snapshot];
  return snapshot;
}

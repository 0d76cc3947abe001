import type { Session } from "../../database/connection/database";
import type { Shape } from "../../model/snapshot/shape";
import type { QualifiedName } from "../../model/sql/quote";
import { jsonRows, namesAsValues, WANTED } from "../sql/json-rows";
import { SHAPE } from "../sql/shape-columns";

/** The shape of each of `tables`, in their order. */
export async function readShapes(
  session: Session,
  tables: readonly QualifiedName[],
): Promise<Shape[]> {
  if (tables.length === 0) return [];
  return jsonRows<Shape>(
    session,
    `SELECT ${SHAPE}
     FROM ${WANTED}
     LEFT JOIN pg_namespace n ON n.nspname = wanted.schema
     LEFT JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = wanted.name
     ORDER BY wanted.position`,
    namesAsValues(tables),
  );
}

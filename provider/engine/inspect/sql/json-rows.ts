import type { Session } from "../../database/connection/database";
import type { Question } from "../../model/snapshot/question";
import type { QualifiedName } from "../../model/sql/quote";

/** Runs a query whose column names are the fields of `Row`. A NULL becomes an absent field. */
export async function jsonRows<Row>(
  session: Session,
  sql: string,
  values: readonly unknown[] = [],
): Promise<Row[]> {
  const rows = await session.query<{ found: Row }>(
    `SELECT json_strip_nulls(to_json(found)) AS found FROM (${sql}) found`,
    values,
  );
  return rows.map(({ found }) => found);
}

/** A row source `wanted (schema, name, position)` over `namesAsValues`; positions count from 1. */
export const WANTED =
  "unnest($1::name[], $2::name[]) WITH ORDINALITY wanted (schema, name, position)";

export function namesAsValues(tables: readonly QualifiedName[]): [string[], string[]] {
  return [tables.map(({ schema }) => schema), tables.map(({ name }) => name)];
}

/** SQL for an instant as the text of its microseconds, which a JSON number could not hold. */
export function microsecondsOf(timestamp: string): string {
  return `trunc(extract(epoch FROM ${timestamp}) * 1000000)::text`;
}

export function rowsOf<Row>(sql: string): Question<Row[]> {
  return { sql: `ARRAY(SELECT json_strip_nulls(to_json(found)) FROM (${sql}) found)` };
}

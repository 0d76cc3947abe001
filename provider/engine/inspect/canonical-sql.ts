import { hasState, namesMissingObject, serverError } from "../database/connection/sql-state";
import { PgPartitionError } from "../model/error";
import { identifier } from "../model/sql/quote";
import type { Explain } from "./explain";

export interface Expression {
  readonly sql: string;
  /** The argument that it came from. Without one, an expression that fails is just left out. */
  readonly place?: string;
}

/** A column that expressions may use. Those with the same `slot` read as the same column. */
export interface Variable {
  readonly name: string;
  readonly type: string;
  readonly slot: number;
}

const EXPRESSIONS_PER_QUERY = 500;

/**
 * PostgreSQL's own spelling of each expression, by its SQL. Two that mean the same get the same
 * spelling. EXPLAIN gives it without running anything, so it works for a read-only role.
 */
export async function canonicalSql(
  explain: Explain,
  schema: string,
  variables: readonly Variable[],
  expressions: readonly Expression[],
): Promise<Map<string, string>> {
  const spellings = new Map<string, string>();
  const spell = async (batch: readonly Expression[]): Promise<void> => {
    const list = batch.map(({ sql }) => `(${sql})`).join(", ");
    const outputs = (await explain(schema, selectSql(variables, list))).Output ?? [];
    for (const [at, { sql }] of batch.entries()) spellings.set(sql, outputs[at] ?? sql);
  };
  for (let next = 0; next < expressions.length; next += EXPRESSIONS_PER_QUERY) {
    const batch = expressions.slice(next, next + EXPRESSIONS_PER_QUERY);
    try {
      await spell(batch);
    } catch {
      for (const each of batch)
        await spell([each]).catch((error: unknown) => {
          blame(each, error);
        });
    }
  }
  return spellings;
}

/** Whether an expression gives each row a value of its own, as `random()` does. */
export async function isVolatile(explain: Explain, schema: string, sql: string): Promise<boolean> {
  // The planner tests a condition once, ahead of the scan, unless it is volatile.
  const variable = { name: "unused", type: "integer", slot: 0 };
  const plan = await explain(schema, selectSql([variable], "1", `WHERE (${sql})::text = ''`));
  return plan.Filter !== undefined;
}

function blame({ place }: Expression, error: unknown): void {
  const { message } = serverError(error) ?? {};
  if (message === undefined) throw error;
  // A role for previews may lack the right to use a function or a schema.
  if (place === undefined || hasState(error, "insufficient_privilege")) return;
  const missing = namesMissingObject(error);
  const remedy = missing
    ? "Names are looked up in the table's schema, in public and on the role's search_path: check the spelling, or add the schema."
    : "Correct the SQL.";

  throw new PgPartitionError(missing ? "missing" : "invalid", `${place}: ${message}. ${remedy}`, {
    cause: error,
  });
}

function selectSql(variables: readonly Variable[], list: string, where = ""): string {
  const slots = variables.map(({ slot, type }) => `c${slot} ${type}`);
  const names = variables.map(({ slot, name }) => `c${slot} AS ${identifier(name)}`);
  const from = `
    FROM (
      SELECT ${names.join(", ")}
      FROM pg_catalog.json_to_record('{}') slots (${slots.join(", ")})
    ) named`;
  return `SELECT ${list} ${variables.length > 0 ? from : ""} ${where}`;
}

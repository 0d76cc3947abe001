import type { ExclusiveSession } from "../../database/connection/database";
import { hasState } from "../../database/connection/sql-state";
import { PgPartitionError } from "../../model/error";
import { splitScript } from "../../model/sql/split-script";

const MAX_OUTPUT_CHARACTERS = 65_536;

// Refused inside a transaction block; committed in a procedure; made the transaction read-only.
const NEEDS_NO_TRANSACTION = [
  "active_sql_transaction",
  "invalid_transaction_termination",
  "read_only_sql_transaction",
] as const;

/** Rows as lines of tab-separated text, up to a cap. */
export class Output {
  rows = 0;
  private text = "";
  private cut = false;

  readonly add = (values: readonly (string | null)[]): void => {
    const line = `${values.map((value) => value ?? "\\N").join("\t")}\n`;
    // A call of a function that returns nothing says nothing.
    if (this.cut || line === "\n") return;
    this.cut = this.text.length + line.length > MAX_OUTPUT_CHARACTERS;
    this.text += this.cut
      ? `${line.slice(0, MAX_OUTPUT_CHARACTERS - this.text.length).replace(/[\ud800-\udbff]$/, "")}[cut off]`
      : line;
  };

  value(): string | undefined {
    return this.text.replace(/\n$/, "") || undefined;
  }
}

/**
 * Runs a task's SQL in one transaction, or statement by statement if it cannot run in one. `finish`
 * is called before the commit, and rolls the work back by returning false.
 */
export async function runScript(
  session: ExclusiveSession,
  sql: string,
  signal: AbortSignal,
  finish: (output: Output) => Promise<boolean>,
): Promise<void> {
  const { statements, controlsTransaction } = await splitScript(sql);
  const runAll = async (): Promise<Output> => {
    const output = new Output();
    for (const statement of statements) {
      signal.throwIfAborted();
      output.rows += await session.forEachRow(statement, output.add);
    }
    signal.throwIfAborted();
    return output;
  };
  if (!controlsTransaction) {
    try {
      await session.query("BEGIN");
      await session.query((await finish(await runAll())) ? "COMMIT" : "ROLLBACK");
      return;
    } catch (error) {
      if (!hasState(error, ...NEEDS_NO_TRANSACTION)) throw error;
      await session.query("ROLLBACK");
    }
  }
  const output = await runAll();
  const [state] = await session.query<{ open: boolean }>(
    "SELECT pg_catalog.now() <> pg_catalog.statement_timestamp() AS open",
  );
  if (state?.open)
    throw new PgPartitionError(
      "invalid",
      "The SQL left a transaction open, which was rolled back. End it with COMMIT.",
    );
  await finish(output);
}

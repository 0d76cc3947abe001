import type { ExclusiveSession } from "../../database/connection/database";
import { whyScriptCommits } from "../../inspect/why-script-commits";
import { PgPartitionError } from "../../model/error";
import { splitScript } from "../../model/sql/split-script";

const MAX_OUTPUT_CHARACTERS = 65_536;
export const RELEASES_LOCKS = /\bDISCARD\s+ALL\b|\bpg_advisory_unlock_all\b/i;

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
 * Runs a task's SQL in one transaction, or statement by statement if it cannot run in one. That is
 * decided first: what fails is never tried another way. `finish` is called before the commit where
 * it can write, and then rolls the work back by returning false. `lock` is the advisory lock that
 * the session must keep, whatever the SQL releases.
 */
export async function runScript(
  session: ExclusiveSession,
  sql: string,
  signal: AbortSignal,
  finish: (output: Output, inTransaction: boolean) => Promise<boolean>,
  lock?: string,
): Promise<void> {
  const script = await splitScript(sql);
  const output = new Output();
  const run = async (statements: readonly string[]): Promise<void> => {
    for (const statement of statements) {
      signal.throwIfAborted();
      output.rows += await session.forEachRow(statement, output.add);
      if (lock !== undefined && RELEASES_LOCKS.test(statement))
        await session.query("SELECT pg_catalog.pg_advisory_lock($1::bigint)", [lock]);
    }
    signal.throwIfAborted();
  };

  await run(script.settings);
  if ((await whyScriptCommits(session, script)) === undefined) {
    await run([script.begin, ...script.statements]);
    const [mode] = await session.query<{ transaction_read_only: string }>(
      "SHOW transaction_read_only",
    );
    if (mode?.transaction_read_only === "off") {
      // A deferred check that fails is the task's failure, and not that of its bookkeeping.
      await run(["SET CONSTRAINTS ALL IMMEDIATE"]);
      await session.query((await finish(output, true)) ? "COMMIT" : "ROLLBACK");
      return;
    }
    await run(["COMMIT"]);
  } else {
    await run(script.statements);
    const [state] = await session.query<{ open: boolean }>(
      "SELECT pg_catalog.now() <> pg_catalog.statement_timestamp() AS open",
    );
    if (state?.open)
      throw new PgPartitionError(
        "invalid",
        "The SQL left a transaction open, which was rolled back. End it with COMMIT.",
      );
  }
  await finish(output, false);
}

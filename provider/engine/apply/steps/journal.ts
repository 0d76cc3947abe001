import type { Database } from "../../database/connection/database";
import { literal, type QualifiedName } from "../../model/sql/quote";
import { sqlOf, type Step } from "../../model/step/step";

export type Outcome = "succeeded" | "failed" | "blocked" | "skipped";

export interface Attempt {
  readonly number: number;
  /** By this process's monotonic clock. */
  readonly firstStartedAt: number;
}

/** One run's entries in `journal_run` and `journal_step`. */
export class Journal {
  private constructor(
    private readonly database: Database,
    private readonly runId: string,
    readonly tableId: number,
  ) {}

  static async open(
    database: Database,
    { schema, name }: QualifiedName,
    runner: string,
  ): Promise<Journal> {
    const values = `${literal(schema)}, ${literal(name)}`;
    const [row] = (await database.write<{ id: string; table_id: number }>(() => [
      "SET LOCAL synchronous_commit = off",
      // ON CONFLICT alone would wait for any step that is updating the row.
      `INSERT INTO pgpartition.managed_table (schema_name, table_name)
       SELECT ${values}
       WHERE NOT EXISTS (
         SELECT FROM pgpartition.managed_table WHERE (schema_name, table_name) = (${values}))
       ON CONFLICT DO NOTHING`,
      `INSERT INTO pgpartition.journal_run (table_id, runner)
       SELECT id, ${literal(runner)}
       FROM pgpartition.managed_table
       WHERE (schema_name, table_name) = (${values})
       RETURNING id, table_id`,
    ])) as [{ id: string; table_id: number }];
    return new Journal(database, row.id, row.table_id);
  }

  /** The statement that records steps, to be committed with them. */
  entry(steps: Step | readonly Step[], attempt: Attempt, error?: Error): string {
    const waited = `${Math.round(performance.now() - attempt.firstStartedAt)} milliseconds`;
    const rows = [steps].flat().map((step) => {
      const values = [
        step.kind,
        step.summary,
        sqlOf(step).join(";\n"),
        attempt.number,
        error?.message,
      ];
      return `(
        ${this.runId},
        ${values.map(literal).join(", ")},
        nullif(current_setting('pgpartition.rows_moved', true), '')::bigint,
        now() - interval ${literal(waited)})`;
    });
    return `
      INSERT INTO pgpartition.journal_step (
        run_id, kind, summary, sql, attempts, error, rows_moved, started_at)
      VALUES ${rows.join(", ")}`;
  }

  /** In a transaction of its own: the step's has been rolled back. */
  async recordFailure(step: Step, attempt: Attempt, error: Error): Promise<void> {
    await this.database.write(() => [this.entry(step, attempt, error)]);
  }

  async close(outcome: Outcome, error?: Error): Promise<void> {
    await this.database.write(() => [
      `UPDATE pgpartition.journal_run
       SET finished_at = now(), outcome = ${literal(outcome)}, error = ${literal(error?.message)}
       WHERE id = ${this.runId}`,
    ]);
  }
}

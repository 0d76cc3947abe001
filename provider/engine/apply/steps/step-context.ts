import type { Database } from "../../database/connection/database";
import { PgPartitionError } from "../../model/error";
import { toDate } from "../../model/keys/calendar";
import { call } from "../../model/sql/call";
import { literal, qualified, type QualifiedName } from "../../model/sql/quote";
import type { Plan } from "../../model/step/plan";
import type { Journal } from "./journal";

export interface StepContext {
  readonly database: Database;
  readonly journal: Journal;
  readonly plan: Plan;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: string) => void;
  /** The revision that the record must have. Every commit of this run raises it by one. */
  revision: number;
}

export function stopped(table: QualifiedName): PgPartitionError {
  return new PgPartitionError(
    "busy",
    `The run was stopped while it worked on ${qualified(table)}. The next one carries on.`,
  );
}

// Longer than deadlock_timeout's default, after which PostgreSQL cancels a routine autovacuum.
const PATIENT_WAIT = "2s";

export function beginStep({ plan, journal, revision }: StepContext): string[] {
  const { clockSetTo } = plan;
  return [
    `SET LOCAL lock_timeout = ${literal(PATIENT_WAIT)}`,
    `SELECT pgpartition.begin_step(${journal.tableId}, ${revision})`,
    ...(clockSetTo === undefined ? [] : [call("set_clock", toDate(clockSetTo).toISOString())]),
  ];
}

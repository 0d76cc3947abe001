import { underTheirPaths } from "../../database/search-path";
import { literal, qualified } from "../../model/sql/quote";
import { blocksApplication, type Lock } from "../../model/step/lock";
import type { Plan } from "../../model/step/plan";
import type { TransactionStep } from "../../model/step/step";
import { usableBudgetMs } from "../../plan/rules/pause";
import type { Attempt } from "./journal";
import { beginStep, type StepContext } from "./step-context";

/** The body of a transactional step. Nothing in it can hold up a query until the budget starts. */
export function stepScript(
  plan: Plan,
  step: Pick<TransactionStep, "locks" | "preparation" | "bookkeeping" | "statements" | "readsRows">,
): string[] {
  const explicit = step.locks.filter(({ implicit }) => !implicit);

  const unnoticed = [
    ...underTheirPaths(plan, step.preparation),
    ...step.bookkeeping,
    // Queries pass a session that waits for this mode, so here it can outwait a vacuum.
    ...explicit.map((lock) => lockSql({ ...lock, mode: "SHARE UPDATE EXCLUSIVE" })),
  ];
  const blocking = step.locks.filter(blocksApplication);
  if (blocking.length === 0) return [...unnoticed, ...underTheirPaths(plan, step.statements)];

  const spend = (waits: number, readsRows = false): string =>
    `SELECT pgpartition.spend_lock_budget(${Math.max(1, waits)}, ${readsRows})`;
  const implicitWaits = blocking.filter(({ implicit }) => implicit).length;
  const exclusive = blocking
    .filter(({ mode }) => mode === "ACCESS EXCLUSIVE")
    .map(({ table }) => `to_regclass(${literal(qualified(table))})`);
  return [
    ...unnoticed,
    ...(exclusive.length > 0
      ? [`SELECT pgpartition.yield_to_dumps(VARIADIC ARRAY[${exclusive.join(", ")}])`]
      : []),
    // The locks would otherwise be held while the commit reaches the disk and any standby. A step
    // that a crash loses is simply planned again, and the run's last commit waits for all of them.
    // Citus's workers commit on the word of the coordinator, which a crash must not take back.
    ...(plan.server.hasCitus ? [] : ["SET LOCAL synchronous_commit = off"]),
    `SELECT pgpartition.start_lock_budget(${usableBudgetMs(plan.timeouts)})`,
    ...explicit
      .filter(blocksApplication)
      .flatMap((lock) => [spend(1, lock.subtree), lockSql(lock)]),
    ...underTheirPaths(
      plan,
      step.statements.flatMap((statement) => [spend(implicitWaits, step.readsRows), statement]),
    ),
    "SET LOCAL statement_timeout = 0",
  ];
}

function lockSql({ table, mode, subtree }: Lock): string {
  return `LOCK TABLE ${subtree ? "" : "ONLY "}${qualified(table)} IN ${mode} MODE`;
}

export async function runTransaction(
  context: StepContext,
  step: TransactionStep,
  attempt: Attempt,
): Promise<boolean> {
  const { database, journal, plan } = context;
  const [last] = await database.write<{ again?: boolean }>(() => [
    ...beginStep(context),
    ...stepScript(plan, step),
    journal.entry(step, attempt),
  ]);
  context.revision += 1;
  return step.repeats && last?.again === true;
}

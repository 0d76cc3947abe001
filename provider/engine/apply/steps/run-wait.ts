import { withConnection } from "../../database/connection/with-connection";
import { qualified } from "../../model/sql/quote";
import type { StepThatRuns } from "../../model/step/step";
import type { Attempt } from "./journal";
import type { StepContext } from "./step-context";

const PROGRESS_EVERY_MS = 3000;

/** On a connection of its own, since it may take as long as `retryTimeout`. */
export async function runWait(
  { database, journal, plan, onProgress }: StepContext,
  step: StepThatRuns<"wait">,
  attempt: Attempt,
): Promise<void> {
  const report = (): void => onProgress?.(`${qualified(plan.table)}: ${step.summary}`);
  const timer = setInterval(report, PROGRESS_EVERY_MS);
  try {
    await withConnection(database.settings, (connection) =>
      connection.write(() => [step.statement]),
    );
  } finally {
    clearInterval(timer);
  }
  await database.write(() => [journal.entry(step, attempt)]);
}

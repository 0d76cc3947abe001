import type { StepThatRuns } from "../../model/step/step";
import { formatBytes } from "../../model/text";
import { explainStorageError } from "../archive/explain-storage-error";
import type { TransferContext } from "../archive/transfer-context";
import type { Attempt } from "./journal";
import { type StepContext, stopped } from "./step-context";

const PROGRESS_EVERY_MS = 3000;

/** Streams rows between a detached table and an archive. The table's other work goes on meanwhile. */
export async function runTransfer(
  { database, journal, plan, signal, onProgress }: StepContext,
  step: StepThatRuns<"transfer">,
  attempt: Attempt,
): Promise<void> {
  const { transfer } = step;
  let shownAt = performance.now();
  const context: TransferContext = {
    tableId: journal.tableId,
    signal,
    onBytes(bytes) {
      if (performance.now() - shownAt < PROGRESS_EVERY_MS) return;
      shownAt = performance.now();
      onProgress?.(`${step.summary}: ${formatBytes(bytes)} so far`);
    },
  };
  const transferring =
    transfer.kind === "export"
      ? import("../archive/export-table.js").then(({ exportTable }) =>
          exportTable(database, transfer, context),
        )
      : import("../archive/load-archive.js").then(({ loadArchive, verifyArchive }) =>
          transfer.kind === "load"
            ? loadArchive(database, transfer, context)
            : verifyArchive(transfer, context),
        );
  const rows = await transferring.catch((error: unknown) => {
    if ((error as Error).name === "AbortError") throw stopped(plan.table);
    throw explainStorageError(
      error,
      transfer.kind === "export" ? transfer.place : transfer.archive.place,
    );
  });
  await database.write(() => [
    `SET LOCAL pgpartition.rows_moved = ${rows}`,
    journal.entry(step, attempt),
  ]);
}

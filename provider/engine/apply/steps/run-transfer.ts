import type { Step } from "../../model/step/step";
import type { Transfer } from "../../model/step/transfer";
import { formatBytes } from "../../model/text";
import { explainStorageError } from "../archive/explain-storage-error";
import type { TransferContext } from "../archive/transfer-context";
import type { Attempt } from "./journal";
import type { StepContext } from "./step-context";

const PROGRESS_EVERY_MS = 3000;

/** Streams rows between a detached table and an archive. The table's other work goes on meanwhile. */
export async function runTransfer(
  { database, journal, signal, onProgress }: StepContext,
  step: Step,
  transfer: Transfer,
  attempt: Attempt,
): Promise<void> {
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

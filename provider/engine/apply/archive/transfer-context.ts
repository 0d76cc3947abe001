/** What a transfer is told by the run. */
export interface TransferContext {
  readonly tableId: number;
  readonly signal?: AbortSignal;
  readonly onBytes: (bytes: number) => void;
}

import { type RowGroup, rowsByKey } from "../../../inspect/questions/row-questions";
import { heapBytes } from "../../../inspect/questions/storage-questions";
import { USABLE_TIMES } from "../../../model/keys/key-clock";
import type { KeyRange } from "../../../model/keys/key-range";
import { isIntegerKey, type PartitionKey } from "../../../model/keys/key-type";
import type { Snapshot } from "../../../model/snapshot/snapshot";
import type { QualifiedName } from "../../../model/sql/quote";

const SAMPLE_BYTES = 64 * 2 ** 20;

/**
 * The stretch of keys that has most rows and no gap of more than `longestGap` cells, so that strays
 * outside it bring no empty partitions. It goes by a sample, which may miss rows.
 */
export function densestSpan(
  { ask }: Pick<Snapshot, "ask">,
  { oid, name }: { readonly oid: number; readonly name: QualifiedName },
  key: PartitionKey,
  { width, longestGap }: { readonly width: bigint; readonly longestGap: bigint },
): KeyRange | undefined {
  const bytes = ask(heapBytes(oid));
  const percent = Math.min(
    100,
    Number(((100 * SAMPLE_BYTES) / (bytes ?? Infinity)).toPrecision(1)),
  );
  const groups: RowGroup[] = bytes ? (ask(rowsByKey(name, key, width, percent)) ?? []) : [];
  const runs: { from: bigint; to: bigint; rows: number }[] = [];
  for (const { span, rows } of groups) {
    if (
      !span ||
      (!isIntegerKey(key.type) && (span.from < USABLE_TIMES.from || span.to > USABLE_TIMES.to))
    )
      continue;
    const above = runs.at(-1);
    if (above && above.from - span.to < longestGap * width)
      Object.assign(above, { from: span.from, rows: above.rows + rows });
    else runs.push({ ...span, rows });
  }
  return runs.sort((one, other) => other.rows - one.rows)[0];
}

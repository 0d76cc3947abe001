import { coveredUntil } from "../keys/key-range";
import { formatKey } from "../keys/key-type";
import { lookAhead } from "../plan/look-ahead";
import type { RangeTable } from "../plan/range-table";
import type { Layout } from "../spec/layout-spec";

/** The first key that a write could have and find no partition for, as PostgreSQL prints it. */
export function describeCoverage(
  table: RangeTable,
  layout: Layout | undefined,
): string | undefined {
  const attached = table.ranges.filter(({ detachPending }) => !detachPending);
  const end = layout
    ? coveredUntil(lookAhead(table, layout).present, attached)
    : attached.at(-1)?.to;
  return end === undefined ? undefined : formatKey(table.key.type, end);
}

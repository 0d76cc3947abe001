import { sameName } from "../../model/sql/quote";
import type { Inspected } from "./inspect-all";

/** Groups tables so that each comes after all that have a foreign key to it. A cycle comes last. */
export function referrersFirst<Table extends Inspected<unknown>>(
  tables: readonly Table[],
): Table[][] {
  if (tables.length === 0) return [];
  const waits = ({ snapshot }: Table): boolean =>
    snapshot?.relation?.referencedBy.some((referrer) =>
      tables.some(({ table }) => sameName(table, referrer)),
    ) ?? false;
  const free = tables.filter((each) => !waits(each));
  return free.length === 0 ? [[...tables]] : [free, ...referrersFirst(tables.filter(waits))];
}

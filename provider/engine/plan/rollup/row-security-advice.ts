import { readersPastRowSecurity } from "../../inspect/questions/rollup-questions";
import type { Snapshot } from "../../model/snapshot/snapshot";
import { qualified } from "../../model/sql/quote";

/** A rollup reads every row, so its target shows what the source's policies hide. */
export function rowSecurityAdvice(source: Snapshot, target: Snapshot): string[] {
  const readers =
    source.relation &&
    source.ask(readersPastRowSecurity(source.relation.oid, target.relation?.oid ?? 0));
  if (!readers) return [];
  const uncovered = `The row security of ${qualified(source.table)} does not apply to its rollup ${qualified(target.table)}`;
  if (!target.relation)
    return [
      `${uncovered}, which is therefore made with no grants. Give it policies of its own before you grant it to a role.`,
    ];
  return readers.length === 0
    ? []
    : [
        `${uncovered}, where ${readers.join(", ")} can read every group. Give that table row security of its own, or revoke their grants.`,
      ];
}

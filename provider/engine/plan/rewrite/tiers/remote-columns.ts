import { call } from "../../../model/sql/call";
import { qualified } from "../../../model/sql/quote";
import { type Step, transaction } from "../../../model/step/step";
import type { Level } from "../../tree/level";
import { descendants } from "../../tree/partitions";

/** `coming` is for a plan whose earlier steps may change a column. */
export function planRemoteColumns({ relation, record }: Level, coming = false): Step[] {
  const stale = (record?.remoteTables ?? []).filter(({ isStale }) => isStale || coming);
  return (stale.length > 0 ? descendants(relation) : []).flatMap(({ oid, name }) => {
    const remote = stale.find((each) => each.relation === oid);
    if (!remote) return [];
    return transaction(
      "alter-partition",
      `update the columns of the table behind ${qualified(name)}`,
      {
        headline: "update the columns of {partitions} on the other server",
        subject: `columns of ${qualified(name)}`,
        preparation: [call("alter_remote_table", name)],
        locks: [{ table: name, mode: "ACCESS EXCLUSIVE", implicit: true }],
        statements: [call("link_remote_columns", name)],
        onSchedule: !remote.isGuarded && !coming,
      },
    );
  });
}

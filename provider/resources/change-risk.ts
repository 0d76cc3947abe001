import { digestOf } from "../engine/operations/reports";
import { onDeleteOf } from "../engine/operations/table";
import type { Properties } from "./inputs";

// What a report can say of a change from its arguments alone, where there is no plan.

export interface Removal {
  readonly summary: string;
  /** The rows that it takes. */
  readonly data: readonly string[];
}

/** `keepsRows` says that a policy would drop rows of a rollup's source but for that rollup. */
export function describeRemoval(
  type: string,
  args: Readonly<Properties>,
  keepsRows: boolean,
): Removal {
  const harmless = (summary: string): Removal => ({ summary, data: [] });
  if (type === "RetentionPolicy")
    return harmless(
      "nothing expires any more; partitions that await their drop are attached again",
    );
  if (type === "MaintenanceSchedule")
    return harmless("this schedule no longer maintains the tables");
  if (type === "Rollup") {
    return {
      summary: "the aggregates stay, and are no longer kept up",
      data: keepsRows
        ? [
            "the rows that stayed for its buckets: detached at the next run, and dropped after the undo window",
          ]
        : [],
    };
  }
  if (type !== "PartitionedTable") return harmless("it no longer runs");
  const onDelete = onDeleteOf(args);
  if (onDelete === "keep") return harmless("the table stays, and gets no more partitions");
  if (onDelete === "drop-if-empty")
    return harmless("the table is dropped if it is empty; if it has rows, the deployment fails");
  return { summary: "drop the table", data: ["the table with all its rows: DROPPED FOR GOOD"] };
}

/** Whether deploying `args` could take rows away. `before` are those of each resource that it may follow. */
export function couldLoseData(
  type: string,
  args: Readonly<Properties>,
  before: readonly Readonly<Properties>[],
): boolean {
  if (type === "RetentionPolicy") return args.action !== "detach" && !isExported(args);
  if (type !== "PartitionedTable") return false;
  // What a policy in force takes turns on the table's layout.
  const layoutDigest = ({
    partitionBy,
    convert,
    undoWindow,
    name,
    schema,
  }: Readonly<Properties>): string => digestOf({ partitionBy, convert, undoWindow, name, schema });
  return (
    args.allowDataLoss !== undefined ||
    before.some((each) => layoutDigest(each) !== layoutDigest(args))
  );
}

function isExported({ archive }: Readonly<Properties>): boolean {
  return typeof archive === "object" && archive !== null && "url" in archive;
}

import type { Problem } from "../error";
import { readBound } from "../keys/bound";
import { formatDuration, roughMilliseconds } from "../keys/duration";
import {
  declaredPartitions,
  isRolling,
  type Layout,
  levelsOf,
  type ListLayout,
  pathOf,
  type RangeLayout,
  type TimeLayout,
} from "./layout-spec";
import { MAX_NEW_PARTITIONS } from "./limits";

/** What is wrong between the fields of a layout, found without a database. */
export function layoutProblems(top: Layout): Problem[] {
  const levels = levelsOf(top);
  const problems = levels.flatMap((layout, depth) =>
    (layout.type === "time"
      ? timeProblems(layout)
      : layout.type === "list" || layout.type === "range"
        ? partitionProblems(layout)
        : []
    ).map(({ path, message }) => ({ path: [...pathOf(depth), ...path], message })),
  );
  const fixed = levels.reduce(
    (total, layout) => total * (isRolling(layout) ? 1 : declaredPartitions(layout).length),
    1,
  );
  if (fixed > MAX_NEW_PARTITIONS) {
    const message = "passes the limit of 10,000 new partitions in one plan. Declare fewer.";
    problems.push({ path: pathOf(0), message });
  }
  return problems;
}

function timeProblems({ interval, targetSize }: TimeLayout): Problem[] {
  const widths = targetSize?.intervals.map(roughMilliseconds) ?? [roughMilliseconds(interval)];
  const width = roughMilliseconds(interval);
  if (width >= Math.min(...widths) && width <= Math.max(...widths)) return [];
  const message = `${formatDuration(interval)} is where targetSize starts, so it must lie between minInterval and maxInterval.`;
  return [{ path: ["interval"], message }];
}

function partitionProblems(layout: ListLayout | RangeLayout): Problem[] {
  const seen = new Set(["default"]);
  return layout.partitions.flatMap(({ name, bound }, at) => {
    const path = ["partitions", layout.type === "list" ? name : at];
    if (seen.has(name)) return { path, message: `the name "${name}" is taken. Choose another.` };
    seen.add(name);
    const read = readBound(bound);
    if (layout.type === "list" || read.kind !== "range") return [];
    const { length } = layout.columns;
    if (read.from.length !== length || read.to.length !== length) {
      return {
        path,
        message: `from and to each need one value for each of the ${length} columns.`,
      };
    }
    const mixed = [read.from, read.to].some((end) =>
      end.some((each, index) => typeof each === "string" && (end[index + 1] ?? each) !== each),
    );
    return mixed
      ? {
          path,
          message:
            "in from and to, only MINVALUE may follow MINVALUE, and only MAXVALUE may follow MAXVALUE.",
        }
      : [];
  });
}

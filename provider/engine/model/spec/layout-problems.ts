import type { Problem } from "../error";
import { readBound } from "../keys/bound";
import { toDate } from "../keys/calendar";
import { formatDuration, roughMilliseconds } from "../keys/duration";
import { readFragment } from "../sql/fragment";
import {
  declaredPartitions,
  expressionOf,
  isRolling,
  type Layout,
  levelsOf,
  type ListLayout,
  originOf,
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

/** The expressions of a layout that are not one expression each. */
export async function expressionProblems(top: Layout): Promise<Problem[]> {
  const problems: Problem[] = [];
  for (const [depth, sql] of levelsOf(top).map(expressionOf).entries()) {
    const fragment = sql === undefined ? undefined : await readFragment("expression", sql);
    if (fragment?.valid === false)
      problems.push({
        path: [...pathOf(depth), "expression"],
        message: `cannot be used: ${fragment.reason}. Correct the SQL.`,
      });
  }
  return problems;
}

function timeProblems(layout: TimeLayout): Problem[] {
  const { interval, targetSize } = layout;
  const origin = originOf(layout);
  if (interval.months > 0 && origin !== undefined && toDate(origin).getUTCDate() > 28)
    return [
      {
        path: ["origin"],
        message: "lies on a day that not every month has. Use one up to the 28th.",
      },
    ];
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

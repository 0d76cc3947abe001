import { groupBy } from "../inspect/json-rows";
import { highest, lowest } from "../keys/key-range";
import type { Step, StepKind } from "../plan/plan";
import { count, shortKey } from "./format";

const COUNTED: Partial<Record<StepKind, (partitions: string) => string>> = {
  "create-partition": (partitions) => `create ${partitions}`,
  "detach-partition": (partitions) => `detach ${partitions}`,
  "drop-partition": (partitions) => `drop ${partitions}`,
  "restore-partition": (partitions) => `attach ${partitions} again`,
};

/** One line for any number of steps: "create 15 partitions (2026-12-18 to 2027-01-02); ...". */
export function summarize(steps: readonly Step[]): string {
  const shown = steps.filter(({ gist }) => gist !== "");
  const groups = groupBy(shown, (step) =>
    COUNTED[step.kind] ? step.kind : (step.gist ?? step.summary),
  );
  const phrases = [...groups].map(([name, group]) => {
    const phrase = COUNTED[name as StepKind];
    return phrase ? phrase(count(group.length, "partition")) + span(group) : name;
  });
  return phrases.join("; ") || "nothing to do";
}

function span(steps: readonly Step[]): string {
  const ranges = steps.flatMap(({ range }) => range ?? []);
  const [first] = ranges;
  if (!first) return "";
  const from = ranges.reduce((key, range) => lowest(key, range.from), first.from);
  const to = ranges.reduce((key, range) => highest(key, range.to), first.to);
  return ` (${shortKey(first.type, from)} to ${shortKey(first.type, to)})`;
}

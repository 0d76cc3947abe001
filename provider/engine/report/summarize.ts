import { shortKey } from "../model/describe/format";
import { groupBy } from "../model/group-by";
import { highest, lowest } from "../model/keys/key-range";
import type { Step } from "../model/step/step";
import { count } from "../model/text";

/** One line for any number of steps: "create 15 partitions (2026-12-18 to 2027-01-02); ...". */
export function summarize(steps: readonly Step[]): string {
  const shown = steps.filter(({ headline }) => headline !== "");
  const phrases = [...groupBy(shown, ({ headline, summary }) => headline ?? summary)].map(
    ([phrase, group]) =>
      group[0]?.headline?.includes("{partitions}")
        ? phrase.replace("{partitions}", count(group.length, "partition")) + span(group)
        : phrase,
  );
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

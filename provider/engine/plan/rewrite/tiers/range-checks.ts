import { hasRows } from "../../../inspect/questions/row-questions";
import { operatorOf } from "../../../model/keys/bound";
import { MAXVALUE } from "../../../model/keys/key-range";
import { fitName } from "../../../model/keys/partition-name";
import { type Partition, RANGE_CHECK } from "../../../model/snapshot/relation";
import type { Policy, Tier } from "../../../model/spec/policy-spec";
import { call } from "../../../model/sql/call";
import { identifier, identifierList, qualified } from "../../../model/sql/quote";
import type { Work } from "../../../model/step/plan";
import { type Step, transaction } from "../../../model/step/step";
import { rewriteOf } from "../../layout/replacement";
import { cutoffAt } from "../../rules/expiry";
import { exclusiveLocks, lockOn } from "../../steps/locks";
import { allLevels, type Level, type RangeLevel, type Tree } from "../../tree/level";
import { descendants } from "../../tree/partitions";
import { isTiered } from "../cuts/tier-cells";

// A tier's `minMax`: a check with the range of a column's values, by which queries skip a partition.

const checkNameOf = (column: string): string => fitName(RANGE_CHECK + column);

/** An empty partition gets none, since it would reject every row. */
export function addRangeChecks(
  level: RangeLevel,
  leaf: Partition,
  tiers: readonly Tier[],
  onSchedule: boolean,
): Partial<Work> {
  const { relation, ask } = level;
  const lacking = [...new Set(tiers.flatMap(({ minMax }) => minMax ?? []))].filter(
    (column) =>
      !relation.ownChecks.some(
        (each) => each.relation === leaf.oid && each.name === checkNameOf(column) && each.isValid,
      ),
  );
  if (lacking.length === 0 || rewriteOf(level, leaf) || !ask(hasRows(leaf.name))) return {};
  const name = qualified(leaf.name);
  const steps = lacking.flatMap((column) => {
    const check = checkNameOf(column);
    const key = relation.columns.find((each) => each.column === column) ?? {};
    const summary = `record the range of ${identifier(column)} in ${name}`;
    const shared = { subject: `range of ${column} in ${name}`, onSchedule };
    return [
      transaction("alter-partition", summary, {
        ...shared,
        headline: `record the range of ${identifier(column)} in {partitions}`,
        preparation: [
          call(
            "queue_range_check",
            leaf.name,
            column,
            check,
            operatorOf(key, ">="),
            operatorOf(key, "<="),
          ),
        ],
        locks: exclusiveLocks(leaf),
        statements: [call("run_queue")],
      }),
      transaction("validate", summary, {
        ...shared,
        headline: "",
        locks: [lockOn(leaf, "SHARE UPDATE EXCLUSIVE")],
        statements: [`ALTER TABLE ${name} VALIDATE CONSTRAINT ${identifier(check)}`],
        // A row may have come since the range was read.
        tentative: true,
        undo: [dropRangeCheck(leaf, check)],
      }),
    ];
  });
  return { steps };
}

/** Those that no tier which their partition has reached calls for. */
export function dropRangeChecks(top: Level, policy: Policy | undefined): Step[] {
  const checks = top.relation.ownChecks.filter(({ name }) => name.startsWith(RANGE_CHECK));
  if (checks.length === 0) return [];
  const wanted = new Set<string>();
  for (const level of allLevels(top)) {
    if (!policy || !isTiered(level, policy)) continue;
    for (const { after, minMax = [] } of policy.tiers) {
      const cutoff = cutoffAt(level, after) ?? MAXVALUE;
      for (const { oid } of descendants({
        partitions: level.ranges.filter(({ to }) => to <= cutoff),
      }))
        for (const column of minMax) wanted.add(`${oid} ${checkNameOf(column)}`);
    }
  }
  const partitions = new Map(descendants(top.relation).map((each) => [each.oid, each]));
  return checks.flatMap(({ relation, name }) => {
    const leaf = partitions.get(relation);
    return leaf && !wanted.has(`${relation} ${name}`) ? dropRangeCheck(leaf, name) : [];
  });
}

function dropRangeCheck(leaf: Partition, check: string): Step {
  return transaction(
    "alter-partition",
    `drop the check ${identifier(check)} of ${qualified(leaf.name)}`,
    {
      headline: "drop the recorded ranges that no tier calls for",
      subject: `${check} of ${qualified(leaf.name)}`,
      locks: exclusiveLocks(leaf),
      statements: [
        `ALTER TABLE ${qualified(leaf.name)} DROP CONSTRAINT IF EXISTS ${identifier(check)}`,
      ],
    },
  );
}

export function rangeCheckAdvice({ table }: Pick<Tree, "table">, { tiers }: Policy): string[] {
  const columns = [...new Set(tiers.flatMap(({ minMax }) => minMax ?? []))];
  return columns.length === 0
    ? []
    : [
        `Once an old partition of ${qualified(table)} has the range of ${identifierList(columns)} recorded, a late write outside that range is rejected. Removing minMax removes those checks.`,
      ];
}

import { fitName } from "../../model/keys/partition-name";
import { isDistributed } from "../../model/snapshot/relation";
import type { Constraint } from "../../model/snapshot/shape";
import { checkSql } from "../../model/spec/constraint-sql";
import type { CheckSpec } from "../../model/spec/shape-spec";
import { identifier, qualified } from "../../model/sql/quote";
import { transaction, type TransactionStep } from "../../model/step/step";
import { implicitLocks } from "../steps/locks";
import {
  alterHeld,
  alterTable,
  CATALOG_MS,
  partitionCount,
  type ShapeChange,
} from "./shape-change";

export function planChecks(change: ShapeChange): TransactionStep[] {
  return change.declared.checks.flatMap((check) => {
    const found = change.actual.constraints.find(({ name }) => name === check.name);
    const summary = `${found ? "change" : "add"} the check ${identifier(check.name)}`;
    if (!found) return addValidated(change, check, summary);
    if (
      found.kind === "check" &&
      change.normalized.sameCondition(check.expression, found.expression)
    ) {
      return found.validated
        ? []
        : [validate(change, check.name, `validate the check ${identifier(check.name)}`)];
    }
    // The old one holds until the new one does.
    const staged = { ...check, name: fitName(`pgpartition_new_${check.name}`) };
    const steps = addValidated(change, staged, summary);
    const drop = dropConstraint(change, found);
    // Citus renames no constraint, so the staged one holds until it has been made again.
    if (isDistributed(change.relation))
      return [
        ...steps,
        ...addValidated(change, check, summary),
        alterTable(change, summary, [`DROP CONSTRAINT ${identifier(staged.name)}`], {
          preparation: drop.preparation,
        }),
      ];
    const rename = `ALTER TABLE ${qualified(change.table)} RENAME CONSTRAINT ${identifier(staged.name)} TO ${identifier(check.name)}`;
    return [
      ...steps,
      { ...drop, summary, statements: [...drop.statements, rename], undo: steps.at(-1)?.undo },
    ];
  });
}

/** Adds a check at once for new rows, then reads the old ones while writes go on. */
export function addValidated(
  change: ShapeChange,
  check: CheckSpec,
  summary: string,
): TransactionStep[] {
  const drop = `DROP CONSTRAINT IF EXISTS ${identifier(check.name)}`;
  const leftOver = change.actual.constraints.some(({ name }) => name === check.name);
  return [
    alterTable(change, summary, [...(leftOver ? [drop] : []), `ADD ${checkSql(check)} NOT VALID`]),
    validate(change, check.name, summary),
  ];
}

function validate(change: ShapeChange, name: string, summary: string): TransactionStep {
  const { table } = change;
  return transaction("validate", summary, {
    locks: [{ table, mode: "SHARE UPDATE EXCLUSIVE", subtree: true }],
    statements: [`ALTER TABLE ${qualified(table)} VALIDATE CONSTRAINT ${identifier(name)}`],
    undo: [
      alterTable(change, `take back the check ${identifier(name)}`, [
        `DROP CONSTRAINT IF EXISTS ${identifier(name)}`,
      ]),
    ],
  });
}

export function dropConstraint(
  change: ShapeChange,
  { name, kind, references }: Constraint,
): TransactionStep {
  const clause = `DROP CONSTRAINT IF EXISTS ${identifier(name)}`;
  return alterTable(
    change,
    `drop the ${kind === "unique" || kind === "exclusion" ? "constraint" : kind} ${identifier(name)}`,
    [clause],
    {
      preparation:
        kind === "check"
          ? alterHeld(change, clause, ({ constraints }) =>
              constraints.some((each) => each.name === name),
            )
          : [],
      locks: implicitLocks(references ? [references.table] : [], "ACCESS EXCLUSIVE"),
      pauseMs: partitionCount(change) * (kind === "check" ? CATALOG_MS.light : CATALOG_MS.heavy),
    },
  );
}

import { withDefaultIdentity } from "../../inspect/questions/catalog-questions";
import type { OwnObject } from "../../inspect/questions/own-objects";
import { PgPartitionError } from "../../model/error";
import { fitName } from "../../model/keys/partition-name";
import type { Partition } from "../../model/snapshot/relation";
import {
  type LeafConstraint,
  leafIndex,
  OUR_CONSTRAINT,
  type Template,
} from "../../model/spec/template-spec";
import { identifier, identifierList, qualified, type QualifiedName } from "../../model/sql/quote";
import { type Step, transaction, type TransactionStep } from "../../model/step/step";
import { leafIndexName } from "../rules/inheritance";
import { implicitLocks, lockOn } from "../steps/locks";
import type { Tree } from "../tree/level";
import { leavesOf } from "../tree/partitions";
import { isLikeConstraint, isLikeIndex, objectsOfLeaves } from "./common-objects";
import { buildLeafIndex } from "./leaf-index";

/** Gives existing partitions the template's constraints and replica identity, unless they have the like. */
export function planTemplateKeys(template: Template, tree: Tree): Step[] {
  const declares = (each?: Template): boolean =>
    (each?.alterations ?? each?.foreignKeys) !== undefined;
  if (!declares(template) && !declares(tree.record?.spec?.template)) return [];
  const objects = objectsOfLeaves(tree);
  const constraints = [...(template.checks ?? []), ...(template.foreignKeys ?? [])];
  return leavesOf(tree).flatMap((leaf) => {
    const own = objects.filter(({ table }) => table === leaf.oid);
    const obsolete = own.filter(
      (each) =>
        each.constraint &&
        OUR_CONSTRAINT.test(each.name) &&
        !constraints.some((wanted) => isLikeConstraint(each, wanted)),
    );
    return [
      ...primaryKeySteps(template, tree, leaf, own),
      ...constraints.flatMap((wanted) => constraintSteps(wanted, leaf, own)),
      ...obsolete.map(({ name, constraint }) =>
        dropConstraint(leaf, name, constraint?.references?.table),
      ),
      ...identitySteps(template, tree, leaf),
    ];
  });
}

function alter(
  leaf: Partition,
  summary: string,
  change: string,
  parts: Partial<TransactionStep> = {},
): TransactionStep {
  return transaction("alter-partition", `${summary} on ${qualified(leaf.name)}`, {
    headline: `${summary} on {partitions}`,
    locks: [lockOn(leaf, "ACCESS EXCLUSIVE")],
    statements: [`ALTER TABLE ${qualified(leaf.name)} ${change}`],
    ...parts,
  });
}

function dropConstraint(
  leaf: Partition,
  name: string,
  references: QualifiedName | undefined,
): TransactionStep {
  return alter(
    leaf,
    `drop the constraint ${identifier(name)}`,
    `DROP CONSTRAINT IF EXISTS ${identifier(name)}`,
    {
      locks: [
        lockOn(leaf, "ACCESS EXCLUSIVE"),
        ...implicitLocks(references ? [references] : [], "ACCESS EXCLUSIVE"),
      ],
    },
  );
}

/** It is enforced at once, and the rows are read while writes go on. */
function constraintSteps(
  wanted: LeafConstraint & { references?: QualifiedName },
  leaf: Partition,
  own: readonly OwnObject[],
): Step[] {
  const { name, sql, references } = wanted;
  const found = own.find((each) => isLikeConstraint(each, wanted));
  if (found && (found.isValid || found.name !== name)) return [];
  const locks = references
    ? [lockOn(leaf, "SHARE ROW EXCLUSIVE"), ...implicitLocks([references], "SHARE ROW EXCLUSIVE")]
    : [lockOn(leaf, "ACCESS EXCLUSIVE")];
  return [
    ...(found
      ? []
      : [alter(leaf, `add the constraint ${identifier(name)}`, `ADD ${sql} NOT VALID`, { locks })]),
    alter(
      leaf,
      `validate the constraint ${identifier(name)}`,
      `VALIDATE CONSTRAINT ${identifier(name)}`,
      {
        headline: found ? undefined : "",
        locks: [lockOn(leaf, "SHARE UPDATE EXCLUSIVE")],
        undo: [dropConstraint(leaf, name, references)],
      },
    ),
  ];
}

function primaryKeySteps(
  { primaryKey }: Template,
  tree: Tree,
  leaf: Partition,
  own: readonly OwnObject[],
): Step[] {
  if (!primaryKey) return [];
  const isPrimary = ({ kind }: { kind: string }): boolean => kind === "primary key";
  const present =
    tree.relation.shape?.constraints.find(isPrimary) ?? own.find(isPrimary)?.constraint;
  if (present && own.some(isPrimary) && present.columns.join() === primaryKey.join()) return [];
  if (present) {
    throw new PgPartitionError(
      "invalid",
      `partitionTemplate.primaryKey: ${qualified(leaf.name)} has a primary key on (${identifierList(present.columns)}) already. Declare a unique index instead.`,
    );
  }
  const index = leafIndex("pkey", true, `USING btree (${identifierList(primaryKey)})`);
  const built = own.find(
    (each) => !each.isConstraint && isLikeIndex(each, index) && each.name.endsWith(index.suffix),
  );
  const promotion = `ADD CONSTRAINT ${identifier(fitName(`${leaf.name.name}_pkey`))} PRIMARY KEY USING INDEX ${identifier(leafIndexName(leaf.name, index).name)}`;
  return [
    ...(built ? [] : [{ ...buildLeafIndex(leaf, index), headline: "" }]),
    // A column that may be NULL has to be read.
    alter(leaf, "add the primary key", promotion, { readsRows: true }),
  ];
}

function identitySteps(
  { replicaIdentity }: Template,
  { ask, relation }: Tree,
  leaf: Partition,
): Step[] {
  return replicaIdentity && ask(withDefaultIdentity(relation.oid))?.includes(leaf.oid)
    ? [alter(leaf, "set the replica identity", `REPLICA IDENTITY ${replicaIdentity.toUpperCase()}`)]
    : [];
}

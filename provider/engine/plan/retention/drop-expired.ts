import { dependentObjects } from "../../inspect/questions/reference-questions";
import type { KeyRange } from "../../model/keys/key-range";
import { type KeyTypeName, nameOfKeyType } from "../../model/keys/key-type";
import { placeOf } from "../../model/spec/archive-spec";
import type { Policy } from "../../model/spec/policy-spec";
import { call } from "../../model/sql/call";
import { identifier, qualified, type QualifiedName } from "../../model/sql/quote";
import { type Step, transaction } from "../../model/step/step";
import { throughGate } from "../steps/gate";
import { type RangeLevel, spanOf, type Tree } from "../tree/level";

// What becomes of an expired partition once it is out of the table.

interface Detached {
  readonly name: QualifiedName;
  readonly bound: string;
  readonly foreign?: boolean;
}

/** The last step is the drop. Any before it are its export. */
export function dropDetached(
  tree: Tree,
  { name, bound, foreign = false }: Detached,
  { parent, keyType }: { readonly parent?: QualifiedName; readonly keyType: KeyTypeName },
  policy: Policy,
): Step[] {
  const { table, layouts } = tree;
  const place = placeOf(policy.archive);
  const subject = qualified(name);
  const dependents = tree.ask(dependentObjects(name));
  const drop = transaction("drop-partition", `drop expired partition ${subject}`, {
    headline: "drop {partitions}",
    subject,
    // The gate takes this lock last, after all that takes time.
    locks: [{ table: name, mode: "ACCESS EXCLUSIVE", subtree: layouts.length > 1, implicit: true }],
    statements: [throughGate(name, "expired")],
    mayStay: dependents !== undefined,
    hazard: { kind: "deletes-rows", table: name, exportedTo: place?.url },
    replans: foreign,
  });
  if (!place) return [drop];
  const exporting: Step = {
    run: "transfer",
    kind: "archive-partition",
    summary: `export ${subject} to ${place.url}`,
    headline: "export and verify {partitions}",
    subject,

    transfer: {
      kind: "export",
      place,
      origin: { database: tree.server.database, table, parent, partition: name, keyType, bound },
    },
  };
  return [exporting, drop];
}

export function dropPartition(
  level: RangeLevel,
  partition: Detached & KeyRange,
  policy: Policy,
): Step[] {
  return dropDetached(
    level,
    partition,
    { parent: level.parent, keyType: nameOfKeyType(level.key.type) },
    policy,
  ).map((each) => ({
    ...each,
    range: spanOf(level, partition),
  }));
}

export function moveToSchema({ layouts }: Tree, { name, foreign }: Detached, schema: string): Step {
  return transaction(
    "archive-partition",
    `move ${qualified(name)} to the schema ${identifier(schema)}`,
    {
      headline: `move {partitions} to the schema ${identifier(schema)}`,
      subject: qualified(name),
      locks: [
        { table: name, mode: "ACCESS EXCLUSIVE", subtree: layouts.length > 1, implicit: foreign },
      ],
      statements: [call("move_to_schema", name, schema)],
      creates: { schema, tables: 0 },
    },
  );
}

/** A foreign table that no tier of ours has made is left to its owner. */
export function isOurs(
  { record }: Tree,
  partition: { readonly oid: number; readonly foreign: boolean },
): boolean {
  return (
    !partition.foreign ||
    (record?.remoteTables ?? []).some(({ relation }) => relation === partition.oid)
  );
}

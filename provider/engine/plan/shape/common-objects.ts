import { publishesWithoutIdentity } from "../../inspect/questions/catalog-questions";
import { type OwnObject, ownObjectsOf } from "../../inspect/questions/own-objects";
import { familyArray } from "../../inspect/sql/relations";
import { PgPartitionError } from "../../model/error";
import { groupBy } from "../../model/group-by";
import type { Relation } from "../../model/snapshot/relation";
import type { Snapshot } from "../../model/snapshot/snapshot";
import {
  type LeafConstraint,
  type LeafIndex,
  OUR_CONSTRAINT,
  OUR_INDEX,
  PARTITION_PLACEHOLDER,
  type Template,
} from "../../model/spec/template-spec";
import { identifier, qualified } from "../../model/sql/quote";
import { isSameSql } from "../../model/sql/same-sql";
import { descendants, leavesOf } from "../tree/partitions";

// What every partition has and the table lacks, and so what new partitions are likely to need.

type Existing = Pick<Snapshot, "ask" | "record" | "table"> & { readonly relation: Relation };

export function objectsOfLeaves({ ask, relation }: Existing): readonly OwnObject[] {
  return ask(ownObjectsOf(familyArray(relation.oid))) ?? [];
}

/** As the newest partition has them. One that catches the rest does not count. */
export function commonObjects(existing: Existing): OwnObject[] {
  const { relation } = existing;
  const leaves = new Set(
    leavesOf(existing)
      .filter(
        ({ bound, oid }) => bound !== "DEFAULT" && !bound.endsWith(" TO (MAXVALUE)") && oid !== 0,
      )
      .map(({ oid }) => oid),
  );
  if (leaves.size === 0) return [];
  const keys = [relation, ...descendants(relation)].flatMap(
    ({ partitioning }) => partitioning?.key ?? [],
  );
  // A check on the key is most likely about that partition's own range.
  const isOnKey = ({ constraint }: OwnObject): boolean =>
    constraint?.kind === "check" &&
    constraint.columns.some((name) =>
      keys.some(({ column, expression }) => column === name || expression?.includes(name)),
    );
  const objects = objectsOfLeaves(existing).filter(
    (each) => leaves.has(each.table) && !each.isConstraint && !isOnKey(each),
  );
  return [...groupBy(objects, ({ kind, definition }) => `${kind} ${definition}`).values()]
    .filter((alike) => new Set(alike.map(({ table }) => table)).size === leaves.size)
    .flatMap((alike) => alike.slice(0, 1));
}

export function isLikeIndex({ kind, definition, isValid }: OwnObject, index: LeafIndex): boolean {
  return (
    isValid &&
    kind === (index.unique ? "unique index" : "index") &&
    isSameSql(definition, index.definition)
  );
}

export function isLikeConstraint(
  { constraint, definition }: OwnObject,
  { name, sql }: LeafConstraint,
): boolean {
  return (
    constraint !== undefined &&
    (constraint.name === name || isSameSql(`CONSTRAINT ${identifier(name)} ${definition}`, sql))
  );
}

/** The statement for `onCreate` that makes it. Nothing for a replica identity by an index, whose name varies. */
export function statementFor({ kind, definition, constraint }: OwnObject): string | undefined {
  const alter = `ALTER TABLE ${PARTITION_PLACEHOLDER}`;
  if (constraint) return `${alter} ADD ${definition}`;
  if (kind === "index" || kind === "unique index")
    return `CREATE ${kind.toUpperCase()} ON ${PARTITION_PLACEHOLDER} ${definition}`;
  if (kind === "storage parameter") return `${alter} SET (${definition})`;
  if (kind === "unlogged") return `${alter} SET UNLOGGED`;
  if (kind !== "replica identity") return definition;
  return definition === "index"
    ? undefined
    : `${alter} REPLICA IDENTITY ${definition.toUpperCase()}`;
}

function isDeclared(template: Template, object: OwnObject): boolean {
  const { kind, name, constraint } = object;
  const statement = statementFor(object);
  const columns = constraint?.columns.map(identifier).join(", ");
  const asIndex: OwnObject =
    kind === "unique"
      ? { ...object, kind: "unique index", definition: `USING btree (${columns ?? ""})` }
      : object;
  return (
    OUR_CONSTRAINT.test(name) ||
    new RegExp(OUR_INDEX).test(name) ||
    template.onCreate.some((sql) => statement !== undefined && isSameSql(sql, statement)) ||
    template.indexes.some((index) => isLikeIndex(asIndex, index)) ||
    [...(template.checks ?? []), ...(template.foreignKeys ?? [])].some((each) =>
      isLikeConstraint(object, each),
    ) ||
    (kind === "primary key" && template.primaryKey !== undefined) ||
    (kind === "storage parameter" && name in template.storage) ||
    (kind === "replica identity" && template.replicaIdentity !== undefined) ||
    (kind === "unlogged" && template.unlogged === true)
  );
}

export function describeObject({ kind, name, definition, constraint }: OwnObject): string {
  if (kind === "unlogged" || kind === "row security")
    return kind === "unlogged" ? "being unlogged" : kind;
  if (kind === "trigger" || kind === "policy") return `the ${kind} ${identifier(name)}`;
  if (kind === "grant") return `a grant to ${name}`;
  return `the ${kind} ${constraint ? definition.replace(/^[A-Z ]+/, "") : definition}`;
}

/** An update or a delete that cannot skip a published partition with no replica identity fails. */
function assertIdentityCarriesOver(
  template: Template,
  existing: Existing,
  lacking: readonly OwnObject[],
): void {
  const identity = lacking.find(
    ({ kind, definition }) =>
      kind === "primary key" || (kind === "replica identity" && definition !== "nothing"),
  );
  const mayGiveOne =
    template.replicaIdentity === "full" ||
    template.primaryKey !== undefined ||
    template.onCreate.length > 0;
  if (identity && !mayGiveOne && existing.ask(publishesWithoutIdentity(existing.relation.oid)))
    throw new PgPartitionError(
      "invalid",
      `partitionTemplate: ${qualified(existing.table)} is published, and new partitions would have no replica identity, so its updates and deletes would fail. Each partition has ${describeObject(identity)}. Declare that in partitionTemplate, or set its replicaIdentity to "full".`,
    );
}

/** Warns of what new partitions would lack, and refuses an adoption whose writes would fail for it. */
export function templateAdvice(template: Template, existing: Existing): string[] {
  const earlier = existing.record?.spec?.template;
  // There is no telling what those statements have made.
  if (earlier?.onCreate.length) return [];
  const lacking = commonObjects(existing).filter(
    (each) => !isDeclared(template, each) && !(earlier && isDeclared(earlier, each)),
  );
  if (!existing.record?.spec) assertIdentityCarriesOver(template, existing, lacking);
  return lacking.length > 0
    ? [
        `Every partition of ${qualified(existing.table)} has what new ones will lack: ${lacking.map(describeObject).join("; ")}. Declare that in partitionTemplate, as \`pgpartition import\` prints it.`,
      ]
    : [];
}

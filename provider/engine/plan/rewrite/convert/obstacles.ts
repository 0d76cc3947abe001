import { PgPartitionError } from "../../../model/error";
import { counterpart } from "../../../model/snapshot/normalized-sql";
import type { Shape } from "../../../model/snapshot/shape";
import { isOutside } from "../../../model/snapshot/table-record";
import { expressionOf, isRolling, keyColumnsOf, levelsOf } from "../../../model/spec/layout-spec";
import { identifier, identifierList, qualified, sameName } from "../../../model/sql/quote";
import { descendants } from "../../tree/partitions";
import type { ConversionContext } from "./conversion-context";
import { insertProblems } from "./insert-problems";

/** Lists all that stands in the way at once, before anything changes. */
export function assertConvertible(context: ConversionContext): void {
  const problems = [
    ...methodProblems(context),
    ...keyProblems(context),
    ...insertProblems(context),
    ...dependentProblems(context),
  ];
  if (problems.length === 0) return;
  const name = qualified(context.table);
  throw new PgPartitionError(
    "refused",
    problems.map((problem) => `${name} cannot be converted: ${problem}`).join("\n"),
  );
}

function methodProblems({
  options,
  spec,
  relation,
  watchers,
  dependents,
  record,
  server,
}: ConversionContext): string[] {
  const copying = options.method === "copy";
  const inherited = dependents.children.length > 0;
  return [
    dependents.hasParent &&
      "it is itself a partition or a child of another table. Convert that one.",
    dependents.subscribed &&
      "a logical subscription writes to it, and would go on writing to the old table. Drop the subscription first.",
    !copying &&
      relation.partitioning &&
      `it is partitioned already, and "attach" cannot change that. Use method: "copy".`,
    !copying &&
      !isRolling(spec?.layout) &&
      `"attach" needs a time or integer layout at the top. Use method: "copy".`,
    copying &&
      inherited &&
      `other tables inherit from it. Use method: "attach", which makes them its partitions.`,
    dependents.children.some(({ nested }) => nested) &&
      "its children have children of their own. Make them all inherit from it directly.",
    copying &&
      watchers?.publishedWith === "database" &&
      `a publication of all tables would send the copy to subscribers that have no such table. Publish a list of tables or a schema instead${relation.partitioning ? "" : `, or use method: "attach"`}.`,
    options.keepOriginal &&
      watchers?.publishedWith === "schema" &&
      "the publication of its schema would send the original to subscribers that have no such table. Remove keepOriginal.",
    watchers?.byPartition !== undefined &&
      `the publication ${identifier(watchers.byPartition)} sends changes under the names of partitions, which would then be others than its subscribers know. Run: ALTER PUBLICATION ${identifier(watchers.byPartition)} SET (publish_via_partition_root = true)`,
    !copying &&
      spec?.reshapeHistory &&
      relation.referencedBy.length > 0 &&
      `reshapeHistory cannot split a partition that a foreign key refers to. Use method: "copy".`,
    copying &&
      descendants(relation).some(({ foreign }) => foreign) &&
      "some of its partitions are foreign tables. Replace them with local tables first.",
    relation.actsAsOwner &&
      !relation.readable &&
      `forced row security hides its rows from ${identifier(server.role)}. Connect as a role with BYPASSRLS.`,
    !spec &&
      record?.expired.some((held) => isOutside(held) && held.action === "drop") &&
      "expired partitions are waiting to be dropped, and could not be brought back afterwards. Wait for that, or loosen the policy.",
  ].filter((problem) => typeof problem === "string");
}

function keyProblems({
  indexCopies,
  options,
  spec,
  shape,
  dependents,
  table,
  server,
}: ConversionContext): string[] {
  const keys = levelsOf(spec?.layout).flatMap(keyColumnsOf);
  const narrow = indexCopies.filter(({ added }) => added.length > 0 && !options.widenUniqueKeys);
  const referring = dependents.keys.filter(
    ({ references, referencedColumns }) =>
      sameName(references, table) && keys.some((key) => !referencedColumns.includes(key)),
  );
  const unfit = shape.constraints.filter(
    ({ kind, definition, columns }) =>
      spec &&
      (/ NO INHERIT$/.test(definition) ||
        (kind === "exclusion" &&
          (server.version < 17 || keys.some((key) => !columns.includes(key))))),
  );
  return [
    ...indexCopies
      .filter(({ source }) => source.unique && levelsOf(spec?.layout).some(expressionOf))
      .map(
        ({ source }) =>
          `a table that is partitioned by an expression cannot have the unique key ${identifier(source.name)}. Drop it, and declare it in partitionTemplate.`,
      ),
    ...narrow.map(
      (copy) =>
        `PostgreSQL checks uniqueness one partition at a time, so ${describeWidening(copy)} If that is acceptable, set convert.widenUniqueKeys: true.`,
    ),
    ...referring.map(
      (key) =>
        `the foreign key ${identifier(key.name)} of ${qualified(key.table)} refers to (${identifierList(key.referencedColumns)}), which will no longer be unique. Drop it, or add the partition key to it.`,
    ),
    ...unfit.map(
      ({ name }) => `a partitioned table cannot have the constraint ${identifier(name)}. Drop it.`,
    ),
    ...[...shape.constraints.filter(({ kind }) => kind === "check"), ...dependents.keys]
      .filter(({ validated, name }) => !validated && !name.startsWith("pgpartition_"))
      .map(({ name, definition }) =>
        definition.endsWith("NOT ENFORCED")
          ? `the constraint ${identifier(name)} is NOT ENFORCED. Drop it, and add it again afterwards.`
          : `the constraint ${identifier(name)} is NOT VALID. Validate it or drop it.`,
      ),
    ...(spec ? dependents.oddNotNulls : []).map(
      (name) =>
        `the NOT NULL constraint ${identifier(name)} is NOT VALID or NO INHERIT. Validate it, make it INHERIT, or drop it.`,
    ),
    ...shape.columns
      .filter(({ name, generated }) => generated !== undefined && keys.includes(name))
      .map(({ name }) => `the key ${identifier(name)} is a generated column. Choose another.`),
  ];
}

export function describeWidening({
  source,
  added,
}: ConversionContext["indexCopies"][number]): string {
  const columns = source.keys
    .map(({ column }) => (column === undefined ? "an expression" : identifier(column)))
    .join(", ");
  return `${identifier(source.name)} has to gain ${identifierList(added)}: two rows may then share (${columns}), and ON CONFLICT (${columns}) stops working.`;
}

function dependentProblems(context: ConversionContext): string[] {
  const { dependents, server, relation } = context;
  const theirs = relation.actsAsOwner
    ? [
        ...dependents.items,
        ...dependents.keys.map((key) => ({ ...key, kind: "foreign key" })),
      ].filter(({ mine }) => !mine)
    : [];
  const why = {
    view: "the materialized view %s would go on reading the old table",
    trigger: "a partitioned table cannot have the row trigger %s, which has transition tables",
  };
  return [
    ...dependents.items
      .filter(({ restore }) => restore === undefined)
      .map(
        ({ kind, name }) =>
          `${kind === "view" || kind === "trigger" ? why[kind].split("%s").join(name) : `${name}, would stay with the old table`}. Drop it first, and make it again afterwards.`,
      ),
    ...theirs.map(
      ({ kind, name }) =>
        `role ${identifier(server.role)} may not change the ${kind} ${name}, which has to move to the new table. Connect as a member of its owner.`,
    ),
    ...retyped(context).flatMap(({ name, usedBy }) =>
      usedBy
        .filter(({ fixesType }) => fixesType)
        .map(
          ({ description }) =>
            `${description} depends on the type of ${identifier(name)}. Drop it first, and make it again afterwards.`,
        ),
    ),
  ];
}

/** The columns of the source whose declared type is another. */
export function retyped({
  spec,
  shape,
  normalized,
}: Pick<ConversionContext, "spec" | "shape" | "normalized">): (Shape["columns"][number] & {
  newType: string;
})[] {
  return (spec?.shape?.columns ?? []).flatMap((column) => {
    const found = counterpart(column, shape);
    return found && normalized?.typeName(column.type) !== normalized?.typeName(found.type)
      ? { ...found, newType: column.type }
      : [];
  });
}

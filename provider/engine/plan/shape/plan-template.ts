import { partitionIndexes } from "../../inspect/questions/catalog-questions";
import { uniqueKeysOf } from "../../inspect/questions/reference-questions";
import { storageParameters, tablespaceNamed } from "../../inspect/questions/storage-questions";
import { MissingTable, PgPartitionError } from "../../model/error";
import { groupBy } from "../../model/group-by";
import { didYouMean } from "../../model/near-match";
import type { Partition } from "../../model/snapshot/relation";
import type { TableSpec } from "../../model/spec/table-spec";
import { OUR_INDEX } from "../../model/spec/template-spec";
import { identifier, qualified, sameName } from "../../model/sql/quote";
import { type Step, transaction } from "../../model/step/step";
import { leafIndexName, storageSql } from "../rules/inheritance";
import type { Tree } from "../tree/level";
import { descendants, leavesOf } from "../tree/partitions";
import { isLikeIndex, objectsOfLeaves } from "./common-objects";
import { buildLeafIndex, dropLeafIndex } from "./leaf-index";
import { planTemplateKeys } from "./plan-template-keys";

/** The hash that ends an index's name, which stays when its partition is renamed. */
const signatureOf = (suffix: string): string => suffix.slice(-"_12345678_ix".length);

/** Refuses what would otherwise fail only when the next partition is made. */
export function assertTemplateFits({ template }: TableSpec, { ask, server, relation }: Tree): void {
  const { tablespace } = template;
  const found = tablespace === undefined ? undefined : ask(tablespaceNamed(tablespace));
  if (found && !found[0]?.allowed) {
    throw new PgPartitionError(
      "missing",
      found.length === 0
        ? `partitionTemplate.tablespace: "${tablespace ?? ""}" does not exist. Create it first.`
        : `partitionTemplate.tablespace: role ${identifier(server.role)} may not use it. Run: GRANT CREATE ON TABLESPACE ${identifier(tablespace ?? "")} TO ${identifier(server.role)}`,
    );
  }
  for (const { references } of template.foreignKeys ?? []) {
    if (ask(uniqueKeysOf(references))?.length === 0)
      throw new MissingTable(
        "missing",
        `partitionTemplate.foreignKeys: ${qualified(references)} does not exist. Create it first, or name what creates it in dependsOn.`,
      );
  }
  const columns = relation.columns.map(({ column }) => column);
  for (const name of template.columns) {
    if (columns.includes(name)) continue;
    throw new PgPartitionError(
      "invalid",
      `partitionTemplate: there is no column "${name}".${didYouMean(name, columns) || " Name one of the table's."}`,
    );
  }
}

/**
 * Gives existing partitions the template's storage parameters and indexes. `tidy` also drops the
 * indexes that are no longer wanted, which must wait while the table's own are being built.
 */
export function planTemplate({ template }: TableSpec, tree: Tree, tidy: boolean): Step[] {
  const leaves = leavesOf(tree);
  if (leaves.length === 0) return [];
  const existing = tree.ask(partitionIndexes(tree.relation.oid)) ?? [];
  const wanted = leaves.flatMap((leaf) =>
    template.indexes.map((index) => ({ leaf, index, name: leafIndexName(leaf.name, index) })),
  );
  const isCurrent = (table: number, suffix: string): boolean =>
    existing.some(
      (each) => each.table === table && each.valid && each.name.name.endsWith(signatureOf(suffix)),
    );
  const lacking = wanted.filter(({ leaf, index }) => !isCurrent(leaf.oid, index.suffix));
  // An equal index under another name will do.
  const own = lacking.length > 0 ? groupBy(objectsOfLeaves(tree), ({ table }) => table) : undefined;
  const standIns = lacking.map(({ leaf, index }) =>
    own?.get(leaf.oid)?.find((each) => isLikeIndex(each, index)),
  );
  const obsolete = existing.filter(
    ({ name, partOf, valid, table }) =>
      partOf === undefined &&
      !standIns.some((each) => each?.table === table && each.name === name.name) &&
      !(template.primaryKey && /_pkey_[0-9a-f]{8}_ix$/.test(name.name)) &&
      new RegExp(OUR_INDEX).test(name.name) &&
      !(valid && template.indexes.some(({ suffix }) => name.name.endsWith(signatureOf(suffix)))) &&
      !wanted.some((each) => sameName(each.name, name)),
  );
  return [
    ...planStorage(template.storage, tree, leaves),
    ...planTemplateKeys(template, tree),
    ...lacking
      .filter((_, at) => !standIns[at])
      .map(({ leaf, index }) => ({
        ...buildLeafIndex(leaf, index),
        headline: "build the template's indexes on existing partitions",
      })),
    ...(tidy ? obsolete : []).flatMap(({ table, name }) =>
      descendants(tree.relation)
        .filter(({ oid }) => oid === table)
        .map((each) => dropLeafIndex(each, name)),
    ),
  ];
}

function planStorage(
  storage: TableSpec["template"]["storage"],
  tree: Tree,
  leaves: readonly Partition[],
): Step[] {
  const dropped = Object.keys(tree.record?.spec?.template.storage ?? {}).filter(
    (name) => !(name in storage),
  );
  if (dropped.length + Object.keys(storage).length === 0) return [];
  const optionsOf = new Map(
    tree.ask(storageParameters(tree.relation.oid))?.map(({ table, options }) => [table, options]),
  );
  return leaves.flatMap(({ oid, name }) => {
    const options = optionsOf.get(oid) ?? [];
    const lacking = Object.entries(storage).filter(
      ([key, value]) =>
        !options.includes(`${key}=${value}`) &&
        !(key.startsWith("toast.") && options.includes("no toast")),
    );
    const extra = dropped.filter((key) => options.some((option) => option.startsWith(`${key}=`)));
    const changes = [
      ...(lacking.length > 0 ? [`SET (${storageSql(Object.fromEntries(lacking))})`] : []),
      ...(extra.length > 0 ? [`RESET (${extra.join(", ")})`] : []),
    ];
    if (changes.length === 0) return [];
    const exclusive = changes.join().includes("user_catalog_table");
    return transaction("alter-partition", `set the storage parameters of ${qualified(name)}`, {
      headline: "set the storage parameters of {partitions}",
      locks: [{ table: name, mode: exclusive ? "ACCESS EXCLUSIVE" : "SHARE UPDATE EXCLUSIVE" }],
      statements: [`ALTER TABLE ${qualified(name)} ${changes.join(", ")}`],
    });
  });
}

import { fitName } from "../../../model/keys/partition-name";
import { leafIndex } from "../../../model/spec/template-spec";
import { identifier, qualified, type QualifiedName } from "../../../model/sql/quote";
import type { Step } from "../../../model/step/step";
import { leafIndexName } from "../../rules/inheritance";
import { buildLeafIndex } from "../../shape/leaf-index";
import { plannedPartition } from "../../tree/partitions";
import type { AttachedTable } from "./attached-tables";
import type { ConversionContext } from "./conversion-context";
import { dropIndexSql, type IndexCopy } from "./index-copies";

/** Matches the names of the indexes that are built for a table before it is attached. */
export const BUILT_FOR_ATTACH = /_key_[0-9a-f]{8}_ix$/;

/** A partition needs an index like each of the table's, behind a constraint where that one is. */
export function fitIndexes(
  context: ConversionContext,
  member: AttachedTable,
  renamed?: QualifiedName,
): { builds: Step[]; promotions: string[] } {
  const table = renamed ?? member.name;
  const current = (name: string): string =>
    renamed &&
    context.indexCopies.some(({ source }) => source.name === name && !name.endsWith("_ix"))
      ? fitName(`${renamed.name}_${name}`)
      : name;
  const primary = member.shape.constraints.find(({ kind }) => kind === "primary key")?.name;
  // Two of the table's indexes may be alike, and each needs one of its own.
  const unused = new Set(member.shape.indexes);
  const parts = context.indexCopies.map(({ source, definition, constraint }: IndexCopy) => {
    const kind = constraint?.startsWith("PRIMARY KEY") ? "PRIMARY KEY" : "UNIQUE";
    const matches = [...unused].filter(
      (each) =>
        each.valid &&
        each.unique === source.unique &&
        each.definition === definition &&
        (!each.constraint ||
          (constraint !== undefined && (each.name === primary) === (kind === "PRIMARY KEY"))),
    );
    const leaf = { ...leafIndex("key", source.unique, `${source.name} ${definition}`), definition };
    const found = matches.find((each) => each.constraint) ?? matches[0];
    if (found) unused.delete(found);
    const rival = member.shape.constraints.find((each) =>
      kind === "PRIMARY KEY" ? each.kind === "primary key" : renamed && each.name === source.name,
    );
    const index = found ? current(found.name) : leafIndexName(member.name, leaf).name;
    const promote = [
      ...(rival ? [dropIndexSql({ name: current(rival.name), constraint: true }, table)] : []),
      `ALTER TABLE ${qualified(table)} ADD ${kind} USING INDEX ${identifier(index)}${/ DEFERRABLE.*$/.exec(constraint ?? "")?.[0] ?? ""}`,
    ];
    return {
      builds: found
        ? []
        : [
            {
              ...buildLeafIndex(plannedPartition(member.name, ""), leaf),
              headline: "build the keys and indexes that are lacking",
            },
          ],
      promotions: constraint && !found?.constraint ? promote : [],
    };
  });
  return {
    builds: parts.flatMap(({ builds }) => builds),
    promotions: parts.flatMap(({ promotions }) => promotions),
  };
}

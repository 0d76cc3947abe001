import type * as Parser from "libpg-query";
import { nodesNamed } from "./fragment";
import { identifier, identifierList } from "./quote";

interface IndexParts {
  readonly columns: readonly string[];
  readonly using: string;
  readonly include: readonly string[];
  readonly where?: string;
}

/** From `USING` on. An entry of `columns` is a column's exact name, or else SQL. */
export function indexDefinitionSql(
  { columns, using, include, where }: IndexParts,
  isColumnName: (entry: string) => boolean,
): string {
  const entries = columns.map((entry) => (isColumnName(entry) ? identifier(entry) : entry));
  return [
    `USING ${identifier(using)} (${entries.join(", ")})`,
    ...(include.length > 0 ? [`INCLUDE (${identifierList(include)})`] : []),
    ...(where ? [`WHERE (${where})`] : []),
  ].join(" ");
}

/** A definition taken apart, so that two can be compared piece by piece. Strings are SQL. */
export interface ReadIndex {
  readonly method: string;
  readonly keys: readonly IndexKey[];
  readonly include: readonly string[];
  readonly where?: string;
  readonly nullsNotDistinct: boolean;
}

export interface IndexKey {
  readonly expression: string;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
  readonly operatorClass?: string;
  readonly collation?: string;
}

export async function readIndexDefinition(definition: string): Promise<ReadIndex> {
  const parser = await import("libpg-query");
  const sql = `CREATE INDEX ON t ${definition}`;
  const [statement] = nodesNamed<Parser.IndexStmt>("IndexStmt", await parser.parse(sql));
  const { keys, where } = splitTokens((await parser.scan(sql)).tokens);
  const elements = (list: unknown): Parser.IndexElem[] => nodesNamed("IndexElem", list);
  const lastName = (list: unknown): string | undefined =>
    nodesNamed<Parser.String>("String", list).at(-1)?.sval;
  // The scanner counts bytes, and cuts off the text of some tokens.
  const textOf = (tokens: readonly Parser.ScanToken[]): string =>
    Buffer.from(sql).subarray(tokens[0]?.start, tokens.at(-1)?.end).toString();
  return {
    method: statement?.accessMethod ?? "btree",
    keys: elements(statement?.indexParams).map((element, at) => {
      const descending = element.ordering === "SORTBY_DESC";
      const nulls = element.nulls_ordering ?? "SORTBY_NULLS_DEFAULT";
      return {
        expression: element.name ? identifier(element.name) : textOf(keys[at] ?? []),
        descending,
        nullsFirst: nulls === "SORTBY_NULLS_DEFAULT" ? descending : nulls === "SORTBY_NULLS_FIRST",
        operatorClass: lastName(element.opclass),
        collation: lastName(element.collation),
      };
    }),
    include: elements(statement?.indexIncludingParams).map(({ name = "" }) => identifier(name)),
    where: where.length > 0 ? textOf(where) : undefined,
    nullsNotDistinct: statement?.nulls_not_distinct ?? false,
  };
}

/** The tokens of each key up to the bracket that ends its expression, and those after WHERE. */
function splitTokens(tokens: readonly Parser.ScanToken[]): {
  keys: Parser.ScanToken[][];
  where: Parser.ScanToken[];
} {
  const keys: Parser.ScanToken[][] = [[]];
  let [depth, lists, ended] = [0, 0, false];
  for (const [at, token] of tokens.entries()) {
    if (depth === 0 && token.text.toUpperCase() === "WHERE") {
      return { keys, where: tokens.slice(at + 1) };
    }
    if (token.text === ")" && --depth === 0) lists += 1;
    if (lists === 0 && depth === 1 && token.text === ",") {
      keys.push([]);
      ended = false;
    } else if (lists === 0 && depth > 0 && !ended) {
      keys.at(-1)?.push(token);
      ended = depth === 1 && token.text === ")";
    }
    if (token.text === "(") depth += 1;
  }
  return { keys, where: [] };
}

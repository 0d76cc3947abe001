import { createHash } from "node:crypto";
import { z } from "zod";
import type { Problem } from "../error";
import { readFragment, readStatement } from "../sql/fragment";
import { indexDefinitionSql } from "../sql/index-definition";
import { name, strictObject, text } from "./fields";
import { indexSchema } from "./shape-spec";

/** What each partition gets for itself, in the form that the keeper pastes into SQL. */
export interface Template {
  readonly storage: Readonly<Record<string, string>>;
  readonly tablespace?: string;
  readonly indexes: readonly LeafIndex[];
  /** Those that the indexes name. */
  readonly columns: readonly string[];
  readonly onCreate: readonly string[];
}

export interface LeafIndex {
  /** Ends its name. It changes with the definition, so the name alone tells whether it is current. */
  readonly suffix: string;
  readonly unique: boolean;
  /** From `USING` on. */
  readonly definition: string;
}

export const PARTITION_PLACEHOLDER = "{partition}";

/** Matches the name of every index that this package makes on a partition. */
export const OUR_INDEX = "_[0-9a-f]{8}_ix$";

export function leafIndex(label: string, unique: boolean, definition: string): LeafIndex {
  const hash = createHash("sha256")
    .update(`${label} ${unique} ${definition}`)
    .digest("hex")
    .slice(0, 8);
  return { suffix: `${label}_${hash}_ix`, unique, definition };
}

const storageValue = z.union([text, z.number(), z.boolean()]).transform(String);

export const templateSchema = strictObject({
  storage: z
    .record(z.string().regex(/^(toast\.)?[a-z][a-z0-9_]*$/), storageValue, {
      error: ({ code }) =>
        code === "invalid_key" ? `is not a storage parameter, such as "fillfactor".` : undefined,
    })
    .default({}),
  tablespace: name.optional(),
  indexes: z.array(indexSchema).default([]),
  onCreate: z
    .preprocess((given) => (typeof given === "string" ? [given] : given), z.array(text))
    .default([]),
}).prefault({});

type TemplateArgs = z.output<typeof templateSchema>;

// Migrations may own the columns, so an entry is told from SQL by its look alone.
const isColumnName = (entry: string): boolean => !/[\s("]/.test(entry);

export function compileTemplate(args: TemplateArgs): Template {
  return {
    ...args,
    columns: args.indexes.flatMap(({ columns, include }) => [
      ...columns.filter(isColumnName),
      ...include,
    ]),
    indexes: args.indexes.map((index) =>
      leafIndex(index.name, index.unique, indexDefinitionSql(index, isColumnName)),
    ),
  };
}

export async function templateProblems({ indexes, onCreate }: TemplateArgs): Promise<Problem[]> {
  const checks = [
    ...indexes.flatMap(({ columns, where }, at) => [
      ...columns
        .filter((entry) => !isColumnName(entry))
        .map((sql) => ({ path: ["indexes", at], sql, read: readFragment("index column", sql) })),
      ...(where
        ? [{ path: ["indexes", at], sql: where, read: readFragment("expression", where) }]
        : []),
    ]),
    ...onCreate.map((sql, at) => ({
      path: ["onCreate", at],
      sql,
      read: readStatement(sql.replaceAll(PARTITION_PLACEHOLDER, "some_schema.some_partition")),
    })),
  ];
  const problems: Problem[] = [];
  for (const { path, sql, read } of checks) {
    const fragment = await read;
    if (fragment.valid) continue;
    const message = `${JSON.stringify(sql)} cannot be used: ${fragment.reason}. Correct the SQL.`;
    problems.push({ path: ["partitionTemplate", ...path], message });
  }
  return problems;
}

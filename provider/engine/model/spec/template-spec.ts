import { createHash } from "node:crypto";
import { z } from "zod";
import type { Problem } from "../error";
import { fitName } from "../keys/partition-name";
import { readFragment, readStatement } from "../sql/fragment";
import { indexDefinitionSql } from "../sql/index-definition";
import { identifierList, type QualifiedName } from "../sql/quote";
import { checkSql, foreignKeySql, referencedTable } from "./constraint-sql";
import { name, strictObject, text } from "./fields";
import { checkSchema, foreignKeySchema, indexSchema } from "./shape-spec";

/** What each partition gets for itself, in the form that the keeper pastes into SQL. */
export interface Template {
  readonly storage: Readonly<Record<string, string>>;
  readonly tablespace?: string;
  readonly indexes: readonly LeafIndex[];
  /** Those that the indexes and keys name. */
  readonly columns: readonly string[];
  readonly onCreate: readonly string[];
  // These are absent unless declared, as in the specs that earlier releases stored.
  readonly primaryKey?: readonly string[];
  readonly checks?: readonly LeafConstraint[];
  readonly foreignKeys?: readonly (LeafConstraint & { readonly references: QualifiedName })[];
  readonly replicaIdentity?: "full" | "nothing";
  readonly unlogged?: true;
  /** All of those but the foreign keys, as `ALTER TABLE` takes them. */
  readonly alterations?: readonly string[];
}

export interface LeafConstraint {
  /** It changes with the definition, and tells ours from those of others. */
  readonly name: string;
  /** From `CONSTRAINT` on. */
  readonly sql: string;
}

/** Matches the name of every constraint that a template puts on a partition. */
export const OUR_CONSTRAINT = /_[0-9a-f]{8}_ct$/;

const shortHash = (of: string): string => createHash("sha256").update(of).digest("hex").slice(0, 8);

function leafConstraint<Spec extends { name: string }>(
  spec: Spec,
  sqlOf: (named: Spec) => string,
): LeafConstraint {
  const own = fitName(`${spec.name}_${shortHash(sqlOf(spec))}_ct`);
  return { name: own, sql: sqlOf({ ...spec, name: own }) };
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
  return {
    suffix: `${label}_${shortHash(`${label} ${unique} ${definition}`)}_ix`,
    unique,
    definition,
  };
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
  primaryKey: z.array(name).min(1, "is empty. Name a column, or leave it out.").optional(),
  checks: z.array(checkSchema).default([]),
  foreignKeys: z.array(foreignKeySchema).default([]),
  replicaIdentity: z
    .string()
    .toLowerCase()
    .pipe(z.enum(["default", "full", "nothing"]))
    .default("default"),
  unlogged: z.boolean().default(false),
  onCreate: z
    .preprocess((given) => (typeof given === "string" ? [given] : given), z.array(text))
    .default([]),
}).prefault({});

type TemplateArgs = z.output<typeof templateSchema>;

// Migrations may own the columns, so an entry is told from SQL by its look alone.
const isColumnName = (entry: string): boolean => !/[\s("]/.test(entry);

const unlessEmpty = <Item>(items: Item[]): Item[] | undefined =>
  items.length > 0 ? items : undefined;

export function compileTemplate(args: TemplateArgs): Template {
  const { primaryKey, unlogged } = args;
  const checks = args.checks.map((each) => leafConstraint(each, checkSql));
  const replicaIdentity = args.replicaIdentity === "default" ? undefined : args.replicaIdentity;
  return {
    ...args,
    columns: [
      ...args.indexes.flatMap(({ columns, include }) => [
        ...columns.filter(isColumnName),
        ...include,
      ]),
      ...(primaryKey ?? []),
      ...args.foreignKeys.flatMap(({ columns }) => columns),
    ],
    checks: unlessEmpty(checks),
    foreignKeys: unlessEmpty(
      args.foreignKeys.map((each) => ({
        ...leafConstraint(each, foreignKeySql),
        references: referencedTable(each),
      })),
    ),
    replicaIdentity,
    unlogged: unlogged || undefined,
    alterations: unlessEmpty([
      ...(unlogged ? ["SET UNLOGGED"] : []),
      ...(primaryKey ? [`ADD PRIMARY KEY (${identifierList(primaryKey)})`] : []),
      ...checks.map(({ sql }) => `ADD ${sql}`),
      ...(replicaIdentity ? [`REPLICA IDENTITY ${replicaIdentity.toUpperCase()}`] : []),
    ]),
    indexes: args.indexes.map((index) =>
      leafIndex(index.name, index.unique, indexDefinitionSql(index, isColumnName)),
    ),
  };
}

export async function templateProblems({
  indexes,
  onCreate,
  checks,
}: TemplateArgs): Promise<Problem[]> {
  const fragments = [
    ...checks.map(({ expression: sql }, at) => ({
      path: ["checks", at, "expression"],
      sql,
      read: readFragment("expression", sql),
    })),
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
  for (const { path, sql, read } of fragments) {
    const fragment = await read;
    if (fragment.valid) continue;
    const message = `${JSON.stringify(sql)} cannot be used: ${fragment.reason}. Correct the SQL.`;
    problems.push({ path: ["partitionTemplate", ...path], message });
  }
  return problems;
}

import { z } from "zod";
import { name, strictObject, text } from "./fields";
import { MAX_COLUMNS } from "./limits";

const sql = text.trim().min(1, "is empty. Give SQL, or leave it out.");
const names = z.array(name).min(1);
const referentialAction = z
  .string()
  .toLowerCase()
  .pipe(z.enum(["no action", "restrict", "cascade", "set null", "set default"]));

const column = strictObject({
  name,
  type: sql,
  notNull: z.boolean().default(false),
  default: z
    .union([sql, z.number().transform(String), z.boolean().transform(String)], {
      error: `must be SQL, such as "now()" or "'text'".`,
    })
    .optional(),
  identity: z.enum(["always", "by default"]).optional(),
  generated: sql.optional(),
  comment: text.optional(),
  renamedFrom: name.optional(),
});

export const indexSchema = strictObject({
  name,
  columns: z.array(text.min(1, "is empty. Name a column.")).min(1),
  unique: z.boolean().default(false),
  using: name.toLowerCase().default("btree"),
  where: sql.optional(),
  include: z.array(name).default([]),
});

export const checkSchema = strictObject({ name, expression: sql });

export const foreignKeySchema = strictObject({
  name,
  columns: names,
  references: strictObject({ schema: name.default("public"), table: name, columns: names }),
  onDelete: referentialAction.default("no action"),
  onUpdate: referentialAction.default("no action"),
});

export const shapeFields = {
  columns: z
    .array(column)
    .min(1, "is empty. List the columns, or leave it out to manage only the layout.")
    .max(MAX_COLUMNS, "passes PostgreSQL's limit of 1,600 columns. Split the table.")
    .optional(),
  primaryKey: names.optional(),
  indexes: z.array(indexSchema).default([]),
  checks: z.array(checkSchema).default([]),
  foreignKeys: z.array(foreignKeySchema).default([]),
};

export type ColumnSpec = z.output<typeof column>;
export type IndexSpec = z.output<typeof indexSchema>;
export type CheckSpec = z.output<typeof checkSchema>;
export type ForeignKeySpec = z.output<typeof foreignKeySchema>;

/** What a table with `columns` owns beyond its layout. */
export interface ShapeSpec {
  readonly columns: readonly ColumnSpec[];
  readonly primaryKey?: readonly string[];
  readonly indexes: readonly IndexSpec[];
  readonly checks: readonly CheckSpec[];
  readonly foreignKeys: readonly ForeignKeySpec[];
}

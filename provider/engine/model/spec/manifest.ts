import { z } from "zod";
import { PgPartitionError } from "../error";
import { ENCODINGS } from "../keys/encoding";

export const MANIFEST_FILE = "manifest.json";
export const ROWS_FILE = "rows.csv.gz";
export const ARCHIVE_FORMAT = 1;

const tableName = z.object({ schema: z.string(), name: z.string() });

const originSchema = z.object({
  database: z.string(),
  table: tableName,
  /** What it was a partition of. Absent if that had itself expired. */
  parent: tableName.optional(),
  partition: tableName,
  keyType: z.enum([
    "date",
    "timestamp",
    "timestamptz",
    "smallint",
    "integer",
    "bigint",
    ...ENCODINGS,
  ]),
  bound: z.string().regex(/^FOR VALUES FROM \('?[\w :.+-]+'?\) TO \('?[\w :.+-]+'?\)$/),
});

// Every later release has to read this, so a change to it needs another ARCHIVE_FORMAT.
const manifestSchema = originSchema.extend({
  format: z.literal(ARCHIVE_FORMAT),
  id: z.uuid(),
  createdAt: z.string(),
  columns: z.array(z.object({ name: z.string(), type: z.string() })).min(1),
  rows: z.number(),
  /** Of the compressed file. */
  bytes: z.number(),
  sha256: z.string(),
});

export type Origin = z.output<typeof originSchema>;
export type Manifest = z.output<typeof manifestSchema>;

export function parseManifest(text: string, where: string): Manifest {
  let json: { format?: unknown } | undefined;
  try {
    json = JSON.parse(text.replace(/^\uFEFF/, "")) as typeof json;
  } catch {
    // Refused below.
  }
  const { data } = manifestSchema.safeParse(json);
  if (data) return data;
  throw new PgPartitionError(
    "invalid",
    Number(json?.format) > ARCHIVE_FORMAT
      ? `A later release wrote ${where}. Upgrade pulumi-pgpartition.`
      : `${where} is not the manifest of an archive, or is damaged. Give the folder that holds ${MANIFEST_FILE} and ${ROWS_FILE}.`,
  );
}

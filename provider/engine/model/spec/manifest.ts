import { z } from "zod";
import { PgPartitionError } from "../error";

export const MANIFEST_FILE = "manifest.json";
export const ROWS_FILE = "rows.csv.gz";
export const ARCHIVE_FORMAT = 1;

// A bound becomes part of a statement, so it may hold nothing but plain values.
const VALUE = String.raw`(?:'[^'\\\0]*'|[\w.+-]+)`;
const BOUND = new RegExp(
  String.raw`^FOR VALUES (?:FROM \(${VALUE}\) TO \(${VALUE}\)|IN \(${VALUE}(?:, ${VALUE})*\))$`,
);

const tableName = z.object({ schema: z.string(), name: z.string() });

const originSchema = z.object({
  database: z.string(),
  table: tableName,
  /** What it was a partition of. Absent if that had itself expired. */
  parent: tableName.optional(),
  partition: tableName,
  keyType: z.string().regex(/^[a-z]/),
  bound: z.string().regex(BOUND),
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

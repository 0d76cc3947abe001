import { DatabaseError } from "pg";
import { explainSqlError } from "../../database/connection/explain-sql-error";
import { PgPartitionError } from "../../model/error";
import type { Place } from "../../model/spec/archive-spec";

/** A stream fails with the error of whichever end broke. */
export function explainStorageError(error: unknown, { url }: Place): PgPartitionError {
  if (error instanceof PgPartitionError) return error;
  if (error instanceof DatabaseError) return explainSqlError(error);
  const { name, message, code } = error as NodeJS.ErrnoException;

  const remedy = code?.startsWith("Z_")
    ? "The file is damaged. Put back a good copy."
    : code === "ENOENT" || name === "NoSuchKey"
      ? "A file of the archive is missing. Put it back, or give --from the very folder that has manifest.json."
      : /^s3:/i.test(url)
        ? "Check the bucket, the endpoint and the AWS credentials. If the bucket demands one key, set archive.kmsKeyId."
        : "Check the folder, its permissions and the free space.";
  return new PgPartitionError(
    "storage",
    `${url}: ${(message || (code ?? name)).replace(/\.$/, "")}. ${remedy}`,
    { cause: error },
  );
}

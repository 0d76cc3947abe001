import { z } from "zod";
import { PgPartitionError } from "../error";
import { readWith, strictObject, text } from "./fields";
import { schemaName } from "./table-spec";

/** Where exports go. Credentials are never part of it: they come from whoever runs maintenance. */
export interface Place {
  readonly url: string;
  readonly endpoint?: string;
  readonly region?: string;
  /** Absent for what the bucket does or demands by itself. */
  readonly encryption?: "AES256" | "aws:kms" | "aws:kms:dsse";
  readonly kmsKeyId?: string;
}

export type ArchiveSpec = Partial<Place> & { readonly schema?: string };

function refuse(why: string): never {
  throw new PgPartitionError("invalid", why);
}

function plainUrl(given: string, protocols: readonly string[], example: string): URL {
  const url = URL.canParse(given) ? new URL(given) : undefined;
  if (!url || !protocols.includes(url.protocol)) refuse(`must be a URL such as ${example}.`);
  if (url.username || url.password || url.search || url.hash)
    refuse(
      "may hold no credentials, query or fragment. Give credentials in the AWS_* variables of whatever runs maintenance.",
    );
  return url;
}

export function parseArchiveUrl(given: string): string {
  const url = plainUrl(given, ["file:", "s3:"], `"file:///var/archive" or "s3://bucket/prefix"`);
  if (url.protocol === "file:" && (url.host !== "" || !/^file:\/\//i.test(given)))
    refuse(`needs an absolute path, with three slashes, as in "file:///var/archive".`);
  if (url.protocol === "s3:" && url.host === "")
    refuse(`names no bucket. Write it like "s3://bucket/prefix".`);
  return given.replace(/(?<=[^/])\/+$/, "");
}

const parseEndpoint = (given: string): string =>
  plainUrl(given, ["http:", "https:"], `"https://storage.example.com"`).href;

export const archiveSchema = strictObject({
  schema: schemaName.optional(),
  url: text.transform(readWith(parseArchiveUrl)).optional(),
  endpoint: text.transform(readWith(parseEndpoint)).optional(),
  region: text.optional(),
  encryption: z.enum(["AES256", "aws:kms", "aws:kms:dsse"]).optional(),
  kmsKeyId: text.optional(),
})
  .refine(
    ({ schema, url }) => (schema === undefined) !== (url === undefined),
    "needs either schema or url. Give one of them.",
  )
  .refine(
    ({ url, endpoint, region, encryption, kmsKeyId }) =>
      (endpoint ?? region ?? encryption ?? kmsKeyId) === undefined || /^s3:/i.test(url ?? ""),
    "has an endpoint, a region or encryption, which are for an s3:// url. Remove them.",
  )
  .refine(
    ({ encryption, kmsKeyId }) => encryption !== "AES256" || kmsKeyId === undefined,
    `has a kmsKeyId, which "AES256" does not use. Set encryption to "aws:kms".`,
  ) satisfies z.ZodType<ArchiveSpec>;

export function placeOf(archive: ArchiveSpec | undefined): Place | undefined {
  const { url, endpoint, region, encryption, kmsKeyId } = archive ?? {};
  return url === undefined ? undefined : { url, endpoint, region, encryption, kmsKeyId };
}

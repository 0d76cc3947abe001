import { z } from "zod";
import { InvalidArguments } from "../../model/error";
import { parseDuration, roughMilliseconds, SECOND_MS } from "../../model/keys/duration";
import { name, readWith, strictObject, textOrNumber } from "../../model/spec/fields";
import { parseArgs } from "../../model/spec/parse-args";
import { optionsFromUrl } from "./connection-url";

function parseTimeout(value: string | number): number {
  return /^\d+(\.\d+)?$/.test(String(value))
    ? Number(value) * SECOND_MS
    : roughMilliseconds(parseDuration(String(value)));
}

const sourceSchema = strictObject({
  url: z.string().optional(),
  host: z.string().optional(),
  port: textOrNumber
    .transform(Number)
    .refine(
      (port) => Number.isInteger(port) && port > 0 && port < 65536,
      "is not a port number. Use 1 to 65535.",
    )
    .optional(),
  database: z.string().optional(),
  username: z.string().optional(),
  password: z.string().optional(),
  sslmode: z.enum(["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]).optional(),
  sslrootcert: z.string().optional(),
  // `sslinline` is what @pulumi/postgresql calls PEM text; here the text itself shows that.
  clientcert: strictObject({
    cert: z.string(),
    key: z.string(),
    sslinline: z.unknown().optional(),
  }).optional(),
  connectTimeout: textOrNumber.transform(readWith(parseTimeout)).optional(),
  role: name.optional(),
});

export const CONNECTION_KEYS: readonly string[] = Object.keys(sourceSchema.shape);

/** One place's word on the connection, with its URL taken apart. */
export interface ConnectionSource {
  readonly namesServer: boolean;
  readonly options: Omit<z.output<typeof sourceSchema>, "url">;
}

/** `place` names the source in messages. */
export function readSource(place: string, given: unknown): ConnectionSource {
  const { url, ...explicit } = parseArgs(sourceSchema, withoutBlanks(given), [place]);
  if (url === undefined) return { namesServer: explicit.host !== undefined, options: explicit };
  const parts = optionsFromUrl(url);
  if (typeof parts === "string") {
    const path = typeof given === "string" ? [place] : [place, "url"];
    throw new InvalidArguments([{ path, message: parts }]);
  }
  const fromUrl = parseArgs(sourceSchema, withoutBlanks(parts), [place]);
  return { namesServer: true, options: { ...fromUrl, ...explicit } };
}

// An unset variable in CI is often an empty string. An empty URL is still an error: falling
// through to the next source could reach the wrong database.
function withoutBlanks(given: unknown): unknown {
  if (typeof given === "string") return { url: given };
  if (typeof given !== "object" || given === null) return given ?? {};
  return Object.fromEntries(
    Object.entries(given).filter(([key, value]) => value !== "" || key === "url" || key === "host"),
  );
}

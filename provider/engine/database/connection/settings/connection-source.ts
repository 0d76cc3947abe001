import { z } from "zod";
import { InvalidArguments, PgPartitionError } from "../../../model/error";
import { parseDuration, roughMilliseconds, SECOND_MS } from "../../../model/keys/duration";
import { name, readWith, strictObject, text, textOrNumber } from "../../../model/spec/fields";
import { parseArgs } from "../../../model/spec/parse-args";
import { type ConnectionParameters, parseConnectionString } from "./connection-string";
import { type LibpqOptions, libpqSchema, sortParameters } from "./libpq-parameters";
import { SSL_MODES, strongerMode } from "./security-demands";

function parseTimeout(value: string | number): number {
  return /^\d+(\.\d+)?$/.test(String(value))
    ? Number(value) * SECOND_MS
    : roughMilliseconds(parseDuration(String(value)));
}

function parsePorts(value: string | number): (number | undefined)[] {
  return String(value)
    .split(",")
    .map((each) => {
      if (each.trim() === "") return undefined;
      const port = Number(each);
      if (Number.isInteger(port) && port > 0 && port < 65536) return port;
      throw new PgPartitionError("invalid", "is not a port number. Use 1 to 65535.");
    });
}

// A stack's config and the command line give a list or an object as JSON text.
function parseJson(value: unknown): unknown {
  try {
    return typeof value === "string" ? JSON.parse(value) : value;
  } catch {
    return value;
  }
}

const commandSchema = z
  .array(
    text,
    `must be a list of a program and its arguments, such as ["vault", "read", "-field=password", "db"]. No shell is run.`,
  )
  .refine(([program]) => Boolean(program), "names no program. Put it first in the list.");

export const sourceSchema = strictObject({
  url: z.string().optional(),
  host: z.string().optional(),
  port: textOrNumber.transform(readWith(parsePorts)).optional(),
  database: z.string().optional(),
  username: z.string().optional(),
  password: z.string().optional(),
  auth: z.enum(["aws-iam"]).optional(),
  passwordCommand: z.preprocess(parseJson, commandSchema).optional(),
  sslmode: z.enum(SSL_MODES).optional(),
  sslrootcert: z.string().optional(),
  // `sslinline` is what @pulumi/postgresql calls PEM text; here the text itself shows that.
  clientcert: z
    .preprocess(
      parseJson,
      strictObject({
        cert: z.string(),
        key: z.string(),
        sslinline: z.unknown().optional().meta({ deprecated: true }),
      }),
    )
    .optional(),
  connectTimeout: textOrNumber.transform(readWith(parseTimeout)).optional(),
  role: name.optional(),
  poolMode: z.enum(["session", "transaction"]).optional(),
});

export const CONNECTION_KEYS: readonly string[] = Object.keys(sourceSchema.shape);

export type SourceOptions = Omit<z.output<typeof sourceSchema>, "url"> & LibpqOptions;

/** One place's word on the connection, with its URL taken apart. */
export interface ConnectionSource {
  /** Names it in messages. */
  readonly place: string;
  readonly namesServer: boolean;
  readonly options: SourceOptions;
  readonly warnings: readonly string[];
}

const MALFORMED =
  "is not a valid URL. Write postgres://user:password@host:5432/database, and percent-encode any of @ : / ? # % in the user or password.";

export function readSource(place: string, given: unknown): ConnectionSource {
  const { url, ...options } = parseArgs(sourceSchema, withoutBlanks(given), [place]);
  if (options.auth && options.passwordCommand) {
    const message = "has both auth and passwordCommand. Keep the one that gives the secret.";
    throw new InvalidArguments([{ path: [place], message }]);
  }
  const explicit = { place, namesServer: options.host !== undefined, options, warnings: [] };
  if (url === undefined) return explicit;
  const parameters = parseConnectionString(url);
  if (!parameters) {
    const path = typeof given === "string" ? [place] : [place, "url"];
    throw new InvalidArguments([{ path, message: MALFORMED }]);
  }
  return refine(explicit, { ...sourceOf(place, parameters), namesServer: true });
}

export function sourceOf(place: string, parameters: ConnectionParameters): ConnectionSource {
  const { own, libpq, warnings } = sortParameters(place, parameters);
  const options = {
    ...parseArgs(sourceSchema, own, [place]),
    ...parseArgs(libpqSchema, libpq, [place]),
  };
  return { place, namesServer: false, options, warnings };
}

/** What `later` says, but where `earlier` says otherwise. */
export function refine(earlier: ConnectionSource, later: ConnectionSource): ConnectionSource {
  const { password, auth, passwordCommand, ...rest } = later.options;
  const { options } = earlier;
  // These three are ways to give one thing.
  const hasSecret = (options.password ?? options.auth ?? options.passwordCommand) !== undefined;
  const secret = Object.entries(hasSecret ? {} : { password, auth, passwordCommand });
  const weakens =
    options.sslmode !== undefined &&
    rest.sslmode !== undefined &&
    later.namesServer &&
    strongerMode(options.sslmode, rest.sslmode) !== options.sslmode &&
    strongerMode(rest.sslmode, "require") === rest.sslmode;
  return {
    place: earlier.place,
    namesServer: earlier.namesServer || later.namesServer,
    options: {
      ...rest,
      ...Object.fromEntries(secret.filter(([, value]) => value !== undefined)),
      ...options,
    },
    warnings: [
      ...earlier.warnings,
      ...later.warnings,
      ...(weakens
        ? [
            `${earlier.place}: sslmode "${options.sslmode}" overrides the stronger "${rest.sslmode}" of the URL. Remove one of the two.`,
          ]
        : []),
    ],
  };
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

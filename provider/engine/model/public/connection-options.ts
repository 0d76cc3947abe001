/** What libpq means by each. */
export type SslMode = "disable" | "allow" | "prefer" | "require" | "verify-ca" | "verify-full";

/** How to reach a database. A key set beside `url` overrides that part of it. */
export interface ConnectionOptions {
  /** A `postgres://` URL, or `key=value` pairs, as psql takes them. */
  url?: string;
  /** A host name, an address, or the folder of a Unix socket. Several are separated by commas. */
  host?: string;
  /** Default: 5432. */
  port?: number | string;
  /** Default: the user's name. */
  database?: string;
  /** Default: the name of the operating-system user. */
  username?: string;
  password?: string;
  /** Default: `"prefer"`. */
  sslmode?: SslMode;
  /** The certificate authorities to trust: a file's path, PEM text, or `"system"`. */
  sslrootcert?: string;
  /** A client certificate and its key, each a file's path or PEM text. */
  clientcert?: { cert: string; key: string };
  /** Seconds, or a duration. Default: 10 seconds. */
  connectTimeout?: number | string;
  /** A role to take on after logging in. */
  role?: string;
  /** `"aws-iam"`: each connection logs in to RDS with a new token. Needs `@aws-sdk/rds-signer`. */
  auth?: "aws-iam";
  /** A program and its arguments. It is run for each connection, without a shell, and prints the password. */
  passwordCommand?: readonly string[];
  /** How a proxy shares its backends. Default: found out by trying. */
  poolMode?: "session" | "transaction";
}

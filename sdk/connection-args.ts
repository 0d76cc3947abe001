import type { Input } from "@pulumi/pulumi";

/** How to reach a database. A key set beside `url` overrides that part of it. Stored as a secret. */
export interface ConnectionArgs {
  /** A `postgres://` URL, or `key=value` pairs, as psql takes them. */
  url?: Input<string>;
  /** A host name, an address, or the folder of a Unix socket. Several are separated by commas. */
  host?: Input<string>;
  /** Default: 5432. */
  port?: Input<number | string>;
  /** Default: the user's name. */
  database?: Input<string>;
  /** The role to log in as. */
  username?: Input<string>;
  /** Default: `PGPASSWORD`, or the password file. */
  password?: Input<string | undefined>;
  /** With libpq's meanings. Default: `"prefer"`. */
  sslmode?: Input<"disable" | "allow" | "prefer" | "require" | "verify-ca" | "verify-full">;
  /** The certificate authorities to trust: a file's path, PEM text, or `"system"`. */
  sslrootcert?: Input<string>;
  /** A certificate to log in with. */
  clientcert?: Input<ClientCertificateArgs>;
  /** Seconds, or a duration. Default: 10 seconds. */
  connectTimeout?: Input<number | string>;
  /** A role to take on after logging in. */
  role?: Input<string>;
  /** `"aws-iam"`: each connection logs in to RDS with a new token. Needs `@aws-sdk/rds-signer`. */
  auth?: Input<"aws-iam">;
  /** A program and its arguments. It is run for each connection, without a shell, and prints the password. */
  passwordCommand?: Input<Input<string>[]>;
  /** How a proxy shares its backends. Default: found out by trying. */
  poolMode?: Input<"session" | "transaction">;
}

export interface ClientCertificateArgs {
  /** A file's path, or PEM text. */
  cert: Input<string>;
  /** A file's path, or PEM text. */
  key: Input<string>;
}

import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { ConnectionOptions as TlsOptions } from "node:tls";
import { PgPartitionError } from "../../model/error";
import type { ConnectionSettings } from "./resolve-connection";

/** The ways to connect that `sslmode` allows, in libpq's order. `false` is without TLS. */
export function tlsAttempts(settings: ConnectionSettings): (TlsOptions | false)[] {
  if (settings.sslmode === "disable" || settings.host.startsWith("/")) return [false];
  const tls = tlsOptions(settings);
  if (settings.sslmode === "allow") return [false, tls];
  return settings.sslmode === "prefer" ? [tls, false] : [tls];
}

function tlsOptions({ sslmode, sslrootcert, clientcert }: ConnectionSettings): TlsOptions {
  if (sslrootcert === "system" && sslmode !== "verify-full") {
    throw new PgPartitionError(
      "invalid",
      `sslrootcert "system" trusts every public authority, so the host name must be checked. Set sslmode to "verify-full".`,
    );
  }
  const root = sslrootcert === "system" ? undefined : (sslrootcert ?? libpqFile("root.crt"));
  if (sslmode === "verify-ca" && root === undefined) {
    throw new PgPartitionError(
      "invalid",
      `sslmode "verify-ca" needs a certificate authority. Set sslrootcert, or use "verify-full".`,
    );
  }
  const cert = clientcert?.cert ?? libpqFile("postgresql.crt");
  const key = clientcert?.key ?? libpqFile("postgresql.key");
  return {
    ca: pem("sslrootcert", root),
    cert: pem("clientcert.cert", cert),
    key: pem("clientcert.key", key),
    rejectUnauthorized: sslmode === "verify-full" || root !== undefined,
    ...(sslmode === "verify-full" ? {} : { checkServerIdentity: () => undefined }),
  };
}

function libpqFile(name: string): string | undefined {
  const path = join(homedir(), ".postgresql", name);
  return existsSync(path) ? path : undefined;
}

function pem(key: string, pathOrText: string | undefined): string | undefined {
  if (pathOrText === undefined || pathOrText.includes("-----BEGIN")) return pathOrText;
  try {
    return readFileSync(pathOrText, "utf8");
  } catch (error) {
    // The value is left out: it may be a mangled private key.
    const reason = (error as NodeJS.ErrnoException).code ?? "unknown error";
    throw new PgPartitionError(
      "invalid",
      `The file in ${key} cannot be read (${reason}). Give the path of a PEM file, or the PEM text itself.`,
    );
  }
}

import { existsSync, readFileSync } from "node:fs";
import { isIP } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import { checkServerIdentity, type ConnectionOptions as TlsOptions } from "node:tls";
import { PgPartitionError } from "../../model/error";
import type { ConnectionSettings } from "./settings/resolve-connection";
import { isSocket, type ServerAddress } from "./settings/servers";

/** The ways to connect that the settings allow, in libpq's order. `false` is without TLS. */
export function tlsAttempts(
  settings: ConnectionSettings,
  server: ServerAddress,
): (TlsOptions | false)[] {
  const { sslmode, channel_binding, sslnegotiation } = settings;
  const isPlain = sslmode === "disable" || isSocket(server);
  if (isPlain && channel_binding === "require") {
    throw new PgPartitionError(
      "invalid",
      `channel_binding is "require", which needs TLS. Connect over TCP, with an sslmode other than "disable".`,
    );
  }
  if (isPlain) return [false];
  const tls = tlsOptions(settings, server);
  if (channel_binding === "require" || sslnegotiation === "direct") return [tls];
  if (sslmode === "allow") return [false, tls];
  return sslmode === "prefer" ? [tls, false] : [tls];
}

function tlsOptions(settings: ConnectionSettings, { host }: ServerAddress): TlsOptions {
  const { sslmode, sslrootcert } = settings;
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
  const verifies = sslmode === "verify-full" || root !== undefined;
  return {
    ...clientCertificate(settings),
    ca: pem("sslrootcert", root),
    crl: verifies
      ? pem("sslcrl", settings.sslcrl ?? libpqFile("root.crl"))
          ?.split(/(?=-----BEGIN)/)
          .filter((part) => part.startsWith("-----BEGIN"))
      : undefined,
    minVersion: settings.ssl_min_protocol_version,
    maxVersion: settings.ssl_max_protocol_version,
    servername: isIP(host) === 0 ? host : undefined,
    rejectUnauthorized: verifies,
    checkServerIdentity: (_, certificate) =>
      sslmode === "verify-full" ? checkServerIdentity(host, certificate) : undefined,
  };
}

function clientCertificate(settings: ConnectionSettings): TlsOptions {
  const { clientcert, sslcert, sslkey, sslcertmode, sslpassword } = settings;
  if (sslcertmode === "disable") return {};
  const cert = pem("clientcert.cert", clientcert?.cert ?? sslcert ?? libpqFile("postgresql.crt"));
  if (cert === undefined) return {};
  const key =
    clientcert?.key ??
    sslkey ??
    (cert.includes("PRIVATE KEY") ? cert : libpqFile("postgresql.key"));
  return { cert, key: pem("clientcert.key", key), passphrase: sslpassword };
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

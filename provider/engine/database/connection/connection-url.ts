import { parse } from "pg-connection-string";

const MALFORMED =
  "is not a valid URL. Write postgres://user:password@host:5432/database, and percent-encode any of @ : / ? # % in the user or password.";

/** The connection keys in a URL, or what is wrong with it. No message repeats any part of it. */
export function optionsFromUrl(url: string): Record<string, unknown> | string {
  const [, authority, path, query = ""] =
    /^postgres(?:ql)?:\/\/([^/?#]*)([^?#@]*)(?:\?([^#]*))?$/i.exec(url.trim()) ?? [];
  const parameters = new URLSearchParams(query.replaceAll("+", "%2B"));
  // With a stray "?" in a password, its remains would be read as a host and shown in errors.
  if (authority === undefined || [...parameters.keys()].some((key) => key.includes("@"))) {
    return MALFORMED;
  }
  try {
    // The query is kept from the library, which gives sslmode other meanings than libpq's.
    const { host, port, user, password } = parse(`postgres://${authority}/`);
    const parameter = (key: string): string | undefined => parameters.get(key) ?? undefined;
    const [cert, key] = [parameter("sslcert"), parameter("sslkey")];
    return {
      host: parameter("host") ?? (host === "" ? undefined : host),
      port: parameter("port") ?? port,
      database: parameter("dbname") ?? decodeURIComponent(path?.slice(1) ?? ""),
      username: parameter("user") ?? user,
      password: parameter("password") ?? password,
      sslmode: parameter("sslmode") ?? (/^(true|1)$/.test(parameter("ssl") ?? "") ? "require" : ""),
      sslrootcert: parameter("sslrootcert"),
      clientcert: cert === undefined ? undefined : { cert, key: key ?? cert },
      connectTimeout: parameter("connect_timeout"),
    };
  } catch {
    return MALFORMED;
  }
}

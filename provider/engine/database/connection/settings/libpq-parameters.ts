import { z } from "zod";
import { InvalidArguments } from "../../../model/error";
import { didYouMean } from "../../../model/near-match";
import type { ConnectionParameters } from "./connection-string";
import { asksForSecurity, securityDemand, strongerMode } from "./security-demands";

const tlsVersion = z
  .string()
  .transform((version) => version.replace(/^tlsv/i, "TLSv"))
  .pipe(z.enum(["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]));

const METHOD = "(password|md5|scram-sha-256|none|gss|sspi|oauth)";

/** The parameters of libpq that are honoured, and have no key of ours. */
export const libpqSchema = z
  .object({
    hostaddr: z.string(),
    service: z.string(),
    servicefile: z.string(),
    passfile: z.string(),
    options: z.string(),
    application_name: z.string(),
    fallback_application_name: z.string(),
    keepalives: z.enum(["0", "1"]),
    keepalives_idle: z.string().regex(/^\d+$/, "must be a number of seconds."),
    target_session_attrs: z.enum([
      "any",
      "read-write",
      "read-only",
      "primary",
      "standby",
      "prefer-standby",
    ]),
    channel_binding: z.enum(["disable", "prefer", "require"]),
    require_auth: z
      .string()
      .regex(
        new RegExp(`^(${METHOD}(,${METHOD})*|!${METHOD}(,!${METHOD})*)$`),
        `must be a list of methods, such as "scram-sha-256" or "!password,!md5".`,
      ),
    sslcert: z.string(),
    sslkey: z.string(),
    sslpassword: z.string(),
    sslcertmode: z.enum(["disable", "allow"]),
    sslcrl: z.string(),
    sslnegotiation: z.enum(["postgres", "direct"]),
    ssl_min_protocol_version: tlsVersion,
    ssl_max_protocol_version: tlsVersion,
  })
  .partial();

export type LibpqOptions = z.output<typeof libpqSchema>;

const OWN_KEYS = new Map([
  ["host", "host"],
  ["port", "port"],
  ["dbname", "database"],
  ["user", "username"],
  ["password", "password"],
  ["sslmode", "sslmode"],
  ["sslrootcert", "sslrootcert"],
  ["connect_timeout", "connectTimeout"],
]);

/** Those that are not honoured, each with the values that ask for nothing but what happens anyway. */
const UNSUPPORTED = new Map([
  ["client_encoding", /^(auto|utf-?8)$/i],
  ["gssdelegation", /^0$/],
  ["gssencmode", /^(disable|prefer)$/],
  ["gsslib", /^/],
  ["krbsrvname", /^/],
  ["load_balance_hosts", /^disable$/],
  ["max_protocol_version", /^/],
  ["min_protocol_version", /^3\.0$/],
  ["replication", /^(0|false|off|no)$/i],
  ["sslcompression", /^0$/],
  ["sslsni", /^1$/],
  ["uselibpqcompat", /^/],
]);

const VARIABLES: Readonly<Record<string, string>> = {
  PGHOST: "host",
  PGHOSTADDR: "hostaddr",
  PGPORT: "port",
  PGDATABASE: "dbname",
  PGUSER: "user",
  PGPASSWORD: "password",
  PGPASSFILE: "passfile",
  PGSERVICE: "service",
  PGSERVICEFILE: "servicefile",
  PGOPTIONS: "options",
  PGAPPNAME: "application_name",
  PGCONNECT_TIMEOUT: "connect_timeout",
  PGTARGETSESSIONATTRS: "target_session_attrs",
  PGLOADBALANCEHOSTS: "load_balance_hosts",
  PGCHANNELBINDING: "channel_binding",
  PGREQUIREAUTH: "require_auth",
  PGREQUIREPEER: "requirepeer",
  PGREQUIRESSL: "requiressl",
  PGGSSENCMODE: "gssencmode",
  PGSSLMODE: "sslmode",
  PGSSLNEGOTIATION: "sslnegotiation",
  PGSSLCERT: "sslcert",
  PGSSLKEY: "sslkey",
  PGSSLCERTMODE: "sslcertmode",
  PGSSLROOTCERT: "sslrootcert",
  PGSSLCRL: "sslcrl",
  PGSSLCRLDIR: "sslcrldir",
  PGSSLSNI: "sslsni",
  PGSSLMINPROTOCOLVERSION: "ssl_min_protocol_version",
  PGSSLMAXPROTOCOLVERSION: "ssl_max_protocol_version",
};

export function parametersOfEnvironment(env: NodeJS.ProcessEnv): ConnectionParameters {
  return Object.entries(VARIABLES).map(([variable, name]) => [name, env[variable] ?? ""]);
}

export interface SortedParameters {
  /** By the keys of a `connection`. */
  readonly own: Record<string, string>;
  readonly libpq: Record<string, string>;
  readonly warnings: readonly string[];
}

/** A parameter that is not honoured is warned of, or refused if it may be asking for security. */
export function sortParameters(place: string, parameters: ConnectionParameters): SortedParameters {
  const [own, libpq]: [Record<string, string>, Record<string, string>] = [{}, {}];
  const warnings: string[] = [];
  const known = [...OWN_KEYS.keys(), ...Object.keys(libpqSchema.shape)];
  for (const [name, value] of parameters) {
    if (value === "" || UNSUPPORTED.get(name)?.test(value)) continue;
    const demand = securityDemand(name, value);
    // Anything else may be a part of a password.
    const shown = /^[\w .-]{1,40}$/.test(name) ? `the parameter "${name}"` : "a parameter";
    if (demand) {
      if (demand.sslmode) own.sslmode = strongerMode(own.sslmode, demand.sslmode);
      if (demand.channelBinding && libpq.channel_binding !== "require")
        libpq.channel_binding = demand.channelBinding;
    } else if (known.includes(name)) {
      const key = OWN_KEYS.get(name);
      (key ? own : libpq)[key ?? name] = value;
    } else if (asksForSecurity(name, value)) {
      const message = `${shown} may ask for security that cannot be given.${didYouMean(name, known)} Remove it, or say the same by sslmode, sslrootcert, sslcrl or channel_binding.`;
      throw new InvalidArguments([{ path: [place], message }]);
    } else {
      warnings.push(
        `${place}: ${shown} is not honoured.${didYouMean(name, known) || " Remove it."}`,
      );
    }
  }
  return { own, libpq, warnings };
}

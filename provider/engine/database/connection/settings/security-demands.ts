import type { SslMode } from "../../../model/public/connection-options";

/** From the weakest to the strongest. */
export const SSL_MODES = [
  "disable",
  "allow",
  "prefer",
  "require",
  "verify-ca",
  "verify-full",
] as const;

export interface SecurityDemand {
  readonly sslmode?: SslMode;
  readonly channelBinding?: string;
}

const fold = (text: string): string => text.toLowerCase().replace(/[\s_.-]/g, "");

const MODES = new Map<string, SslMode>([
  ...SSL_MODES.map((mode) => [fold(mode), mode] as const),
  ["disabled", "disable"],
  ["preferred", "prefer"],
  ["required", "require"],
  ["noverify", "require"],
  ["verifyidentity", "verify-full"],
]);

/** What a parameter asks of TLS, in libpq's spelling or another driver's. Nothing if it is no such parameter. */
export function securityDemand(name: string, value: string): SecurityDemand | undefined {
  const [key, word] = [fold(name), fold(value)];
  if (key === "channelbinding")
    return ["disable", "prefer", "require"].includes(word) ? { channelBinding: word } : undefined;
  if (key === "sslaccept" && word === "strict") return { sslmode: "verify-full" };
  if (key === "sslaccept" && word === "acceptinvalidcerts") return {};
  if (key === "sslfactory" && word.endsWith("nonvalidatingfactory")) return {};
  if (!/^(use|require)?(ssl|tls)(mode)?$/.test(key)) return undefined;
  if (/^(0|false|no|off)$/.test(word)) return {};
  const sslmode = /^(1|true|yes|on)$/.test(word) ? "require" : MODES.get(word);
  return sslmode && { sslmode };
}

/** For a parameter that is not understood. To ignore one of these could weaken the connection. */
export function asksForSecurity(name: string, value: string): boolean {
  if (/^(sslsni|sslcompression|sslkeylogfile|gssdelegation)$/.test(name)) return false;
  return (
    /ssl|tls|gss|crypt|secur|cert|binding|verif|requirepeer|requireauth/.test(fold(name)) ||
    /^(require|verify)|(ssl|tls|binding)\w*=/.test(fold(value))
  );
}

export function strongerMode(first: string | undefined, second: SslMode): SslMode {
  return SSL_MODES.findLast((mode) => mode === first || mode === second) ?? second;
}

/** Parameters by the names that were written, in their order. A name may come twice. */
export type ConnectionParameters = readonly (readonly [name: string, value: string])[];

/** Reads a URL or `key=value` pairs as libpq does. Nothing if it is neither. */
export function parseConnectionString(text: string): ConnectionParameters | undefined {
  const rest = /^postgres(?:ql)?:\/\/(.*)$/is.exec(text.trim())?.[1];
  return rest === undefined ? parsePairs(text.trim()) : parseUrl(rest);
}

function parseUrl(url: string): ConnectionParameters | undefined {
  const at = endOfLogin(url);
  const [, user = "", password = ""] = /^([^:]*):?(.*)$/s.exec(url.slice(0, Math.max(at, 0))) ?? [];
  // With an "@" in the path or a name, the rest of a password would be read as a host and shown.
  const [, authority, path = "", query = ""] =
    /^([^/?#]*)(?:\/([^?#@]*))?(?:\?([^#]*))?(?:#[^@]*)?$/s.exec(url.slice(at + 1)) ?? [];
  const servers = authority
    ?.split(",")
    .map((each) => /^(?:\[(.+)]|([^:]*))(?::(\d*))?$/.exec(each));
  const named = query
    .split("&")
    .filter(Boolean)
    .map((pair) => /^([^=@]*)(?:=(.*))?$/s.exec(pair));
  if (!servers || [...servers, ...named].includes(null)) return undefined;

  const list = (parts: readonly (string | undefined)[]): string =>
    parts.some(Boolean) ? parts.join(",") : "";
  const parameters: ConnectionParameters = [
    ["user", user],
    ["password", password],
    ["host", list(servers.map((server) => server?.[1] ?? server?.[2]))],
    ["port", list(servers.map((server) => server?.[3]))],
    ["dbname", path],
    // To JDBC, a name alone turns something on.
    ...named.map((pair) => [pair?.[1] ?? "", pair?.[2] ?? "true"] as const),
  ];
  return parameters.map(([name, value]) => [decode(name), decode(value)]);
}

/** Where the "@" after the user and password is. Either may hold a "?", and a parameter an "@". */
function endOfLogin(url: string): number {
  const [beforePath = ""] = url.split("/");
  const beforeQuery = /^((?:[^?]*@)?[^?:@]*(?::\d+)?)\?\w+=/.exec(beforePath)?.[1];
  return (beforeQuery ?? beforePath).lastIndexOf("@");
}

// A percent sign that begins no escape stands for itself.
function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

const PAIR = /\s*(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s'\\]|\\.)(?:[^\s\\]|\\.)*|$))/gsy;

function parsePairs(text: string): ConnectionParameters | undefined {
  const pairs = [...text.matchAll(PAIR)];
  if (text === "" || pairs.map(([whole]) => whole).join("") !== text) return undefined;
  return pairs.map(([, name = "", quoted, plain = ""]) => [name, unescaped(quoted ?? plain)]);
}

const unescaped = (text: string): string => text.replace(/\\(.)/gs, "$1");

/** Takes `-c role=...` out of libpq's `options`, so that it is a role like any that is taken on. */
export function splitRole(options: string): { role?: string; options?: string } {
  const words = options.match(/(?:[^\s\\]|\\.)+/gs) ?? [];
  const kept: string[] = [];
  let role: string | undefined;
  for (const word of words) {
    const follows = kept.at(-1) === "-c";
    const value = (follows ? /^role=(.*)$/is : /^-[c-]role=(.*)$/is).exec(word)?.[1];
    if (value === undefined) kept.push(word);
    else {
      if (follows) kept.pop();
      role = value === "none" ? undefined : unescaped(value);
    }
  }
  return { role, options: kept.join(" ") || undefined };
}

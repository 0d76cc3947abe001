import { existsSync } from "node:fs";
import { isIP } from "node:net";
import { PgPartitionError } from "../../../model/error";

export interface ServerAddress {
  /** A name, an address, or the folder of a Unix socket. Certificates and passwords go by it. */
  readonly host: string;
  readonly port: number;
  /** The address to connect to, in place of a look-up of `host`. */
  readonly hostaddr?: string;
}

export const DEFAULT_PORT = 5432;

export const isSocket = ({ host, hostaddr }: ServerAddress): boolean =>
  hostaddr === undefined && host.startsWith("/");

/** Pairs libpq's three lists. One port serves all hosts. */
export function listServers(
  host: string | undefined,
  hostaddr: string | undefined,
  ports: readonly (number | undefined)[] = [undefined],
): ServerAddress[] {
  const [hosts, addresses] = [host, hostaddr].map((list) =>
    list?.split(",").map((each) => each.trim()),
  );
  const count = (hosts ?? addresses)?.length ?? 1;
  if ((addresses?.length ?? count) !== count || ![1, count].includes(ports.length)) {
    refuse(
      "The lists of hosts, addresses and ports differ in length. Give one port, or one for each host.",
    );
  }
  if (addresses?.some((address) => address !== "" && isIP(address) === 0))
    refuse("hostaddr is not a numeric address. Put a name in host.");
  if (hosts?.some((each) => each.startsWith("@")))
    refuse("A socket in the abstract namespace cannot be used. Name the folder of a socket.");
  return Array.from({ length: count }, (_, at) => {
    const address = addresses?.[at] === "" ? undefined : addresses?.[at];
    return {
      host: [hosts?.[at], address].find(Boolean) ?? "localhost",
      port: ports[ports.length === 1 ? 0 : at] ?? DEFAULT_PORT,
      ...(address && { hostaddr: address }),
    };
  });
}

/** Where psql connects when no host is named. */
export function defaultSocket(port: number): ServerAddress | undefined {
  const host = ["/var/run/postgresql", "/tmp"].find((folder) =>
    existsSync(`${folder}/.s.PGSQL.${port}`),
  );
  return host === undefined ? undefined : { host, port };
}

export function describeServers(servers: readonly ServerAddress[]): string {
  return servers.map(({ host, port }) => `${host}:${port}`).join(",");
}

function refuse(message: string): never {
  throw new PgPartitionError("invalid", message);
}

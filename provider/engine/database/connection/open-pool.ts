import type { ConnectionOptions as TlsOptions } from "node:tls";
import { Client, type ClientConfig, Pool } from "pg";
import lookUpPassword from "pgpass";
import { PgPartitionError } from "../../model/error";
import { explainConnectError } from "./explain-connect-error";
import type { ConnectionSettings } from "./resolve-connection";
import { hasState } from "./sql-state";
import { tlsAttempts } from "./tls-attempts";
import { TlsFailure, TlsNotOffered, watchTls } from "./tls-failure";

// A preview runs in two processes, the program and the provider: eight connections in all.
export const POOL_SIZE = 4;

/** Connects once, settling whether TLS is used, and returns a pool that connects the same way. */
export async function openPool(settings: ConnectionSettings): Promise<Pool> {
  const failures: unknown[] = [];
  for (const tls of tlsAttempts(settings)) {
    const pool = createPool(settings, tls);
    try {
      (await pool.connect()).release();
      return pool;
    } catch (error) {
      failures.push(error);
      await pool.end();
      if (!anotherWayMayWork(error)) break;
    }
  }
  const telling = failures.filter((error) => !(error instanceof TlsNotOffered));
  throw explainConnectError(telling.at(-1) ?? failures[0], settings);
}

// pg_hba.conf may allow the login with TLS and not without, or the reverse.
function anotherWayMayWork(error: unknown): boolean {
  return error instanceof TlsFailure || hasState(error, "invalid_authorization_specification");
}

function createPool(settings: ConnectionSettings, ssl: TlsOptions | false): Pool {
  // Given to the pool itself, the timeout would also cut short the wait for a free connection.
  class TimedClient extends Client {
    constructor(config?: ClientConfig) {
      super({
        ...config,
        ssl,
        // `pg` leaves the socket open when this fails, which would keep the process alive.
        password: () =>
          passwordFor(settings).catch((error: unknown) => {
            setImmediate(() => this.connection.stream.destroy());
            throw error;
          }),
        connectionTimeoutMillis: settings.connectTimeoutMs,
      });
      // A lost connection also fails the query in progress, which is where it is reported.
      this.on("error", () => undefined);
    }

    override connect(): Promise<Client>;
    override connect(callback: (error: Error) => void): void;
    override connect(callback?: (error: Error) => void): Promise<Client> | undefined {
      if (!callback) return super.connect();
      const classify = ssl ? watchTls(this.connection.stream) : undefined;
      super.connect((error: Error) => {
        callback(classify && error instanceof Error ? classify(error) : error);
      });
      return undefined;
    }
  }
  const pool = new Pool({
    Client: TimedClient,
    host: settings.host,
    port: settings.port,
    database: settings.database,
    user: settings.username,
    fallback_application_name: "pgpartition",
    keepAlive: true,
    max: POOL_SIZE,
    allowExitOnIdle: true,
  });
  return pool.on("error", () => undefined);
}

async function passwordFor(settings: ConnectionSettings): Promise<string> {
  const { host, port, database, username: user } = settings;
  const password =
    settings.password ??
    (await new Promise<string | undefined>((found) => {
      lookUpPassword(
        { host: host.startsWith("/") ? "localhost" : host, port, database, user },
        found,
      );
    }));
  if (password !== undefined) return password;
  throw new PgPartitionError(
    "login",
    `The server asks for a password for "${user}", and none is set. Give one in the connection, the stack config pgpartition:password, PGPASSWORD or ~/.pgpass.`,
  );
}

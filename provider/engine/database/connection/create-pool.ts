import type { ConnectionOptions as TlsOptions } from "node:tls";
import { Client, type ClientConfig, Pool } from "pg";
import { SECOND_MS } from "../../model/keys/duration";
import { guardLogin, WeakLogin } from "./login-guard";
import { freshSecret, storedPassword } from "./login-secret";
import { assertSessionKind, type SessionKind } from "./session-attributes";
import type { ConnectionSettings } from "./settings/resolve-connection";
import type { ServerAddress } from "./settings/servers";
import { watchTls } from "./tls-failure";

// A preview runs in two processes, the program and the provider: eight connections in all.
export const POOL_SIZE = 4;

/** One way to one server. */
export interface Route {
  readonly server: ServerAddress;
  readonly tls: TlsOptions | false;
  readonly kind: SessionKind;
}

/** Each of its connections gets a secret of its own, and is held to all that the settings demand. */
export function createPool(settings: ConnectionSettings, route: Route): Pool {
  class PooledClient extends GuardedClient {
    constructor() {
      super(settings, route);
    }
  }
  const pool = new Pool({
    Client: PooledClient,
    max: POOL_SIZE,
    allowExitOnIdle: true,
    // A primary can be demoted without ending its sessions.
    maxLifetimeSeconds: route.kind === "any" ? 0 : 60,
  });
  return pool.on("error", () => undefined);
}

class GuardedClient extends Client {
  constructor(
    private readonly settings: ConnectionSettings,
    private readonly route: Route,
    private readonly secret: { fresh?: string } = {},
  ) {
    super({
      ...clientConfig(settings, route),
      password: async () => secret.fresh ?? storedPassword(settings, route.server),
    });
    // A lost connection also fails the query in progress, which is where it is reported.
    this.on("error", () => undefined);
  }

  override connect(): Promise<Client>;
  override connect(callback: (error?: Error) => void): void;
  override connect(callback?: (error?: Error) => void): Promise<Client> | undefined {
    const connecting = this.logIn().catch((error: unknown) => {
      // `pg` may leave the socket open, which would keep the process alive.
      this.connection.stream.destroy();
      throw error;
    });
    if (!callback) return connecting;
    connecting.then(() => {
      callback();
    }, callback);
    return undefined;
  }

  private async logIn(): Promise<Client> {
    const { settings, route } = this;
    this.secret.fresh = await freshSecret(settings, route.server);
    const isAsked = route.tls && settings.sslnegotiation !== "direct";
    const classify = isAsked ? watchTls(this.connection.stream) : undefined;
    const objection = guardLogin(this.connection, settings);
    await super.connect().catch((error: unknown) => {
      throw classify && !(error instanceof WeakLogin) ? classify(error as Error) : error;
    });
    const refusal = objection();
    if (refusal) throw refusal;
    await assertSessionKind(this, route.kind);
    return this;
  }
}

// Where a value is empty, `pg` would read a PG* variable that has been dealt with already.
function clientConfig(
  settings: ConnectionSettings,
  { server, tls }: Route,
): ClientConfig & Record<string, unknown> {
  return {
    host: server.hostaddr ?? server.host,
    port: server.port,
    database: settings.database,
    user: settings.username,
    options: settings.options ?? (process.env.PGOPTIONS ? " " : undefined),
    application_name: settings.application_name,
    fallback_application_name: settings.fallback_application_name ?? "pgpartition",
    ssl: tls,
    sslnegotiation: (tls && settings.sslnegotiation) === "direct" ? "direct" : "postgres",
    enableChannelBinding: tls !== false && (settings.channel_binding ?? "disable") !== "disable",
    keepAlive: settings.keepalives !== "0",
    keepAliveInitialDelayMillis: Number(settings.keepalives_idle ?? 0) * SECOND_MS,
    // Given to the pool, the timeout would also cut short the wait for a free connection.
    connectionTimeoutMillis: settings.connectTimeoutMs,
  };
}

import { type Pool, type PoolClient, Query, type QueryResult } from "pg";
import { PgPartitionError } from "../../model/error";
import { identifier } from "../../model/sql/quote";
import { hasOwnBackends } from "./detect-pooling";
import { explainConnectError } from "./explain-connect-error";
import { explainSqlError } from "./explain-sql-error";
import { openPool } from "./open-pool";
import type { ConnectionSettings } from "./settings/resolve-connection";
import { hasState } from "./sql-state";

/** One connection, for as long as a callback runs. */
export interface Session {
  /** Without `values`, `sql` may be several statements, sent together; the last rows found return. */
  query<Row>(sql: string, values?: readonly unknown[]): Promise<Row[]>;
  /** The rows of all its statements. */
  queryAll<Row>(sql: string): Promise<Row[]>;
}

export interface ReadingSession extends Session {
  /** False behind a transaction pooler, where a session's settings and locks would leak. */
  readonly isDirect: boolean;
}

/** A connection that nothing else shares, for as long as a callback runs. */
export interface ExclusiveSession extends Session {
  /** Passes on each row as text, and keeps none. Returns how many rows were read or written. */
  forEachRow(sql: string, onRow: (values: readonly (string | null)[]) => void): Promise<number>;
  readonly client: PoolClient;
}

// Set for each transaction alone, so that nothing stays behind on a pooler's shared connection.
const FIXED_SETTINGS = [
  "search_path = pg_catalog, pg_temp",
  "TimeZone = 'UTC'",
  "DateStyle = 'ISO, YMD'",
  "IntervalStyle = 'postgres'",
  "standard_conforming_strings = on",
  // With row security hiding rows, a table could pass for empty. This makes that an error.
  "row_security = off",
  "jit = off",
  // A role's timeouts are for its application. Steps have limits of their own.
  "statement_timeout = 0",
  "idle_in_transaction_session_timeout = '10min'",
  "idle_session_timeout = 0",
  "lock_timeout = '5s'",
  "bytea_output = 'hex'",
];

/** The key of routines/steps/observers.sql, by which other runners tell our snapshots from the application's. */
export const OWN_SESSION_KEY = "1885827193, 0";

export class Database {
  private pool?: Promise<Pool>;

  constructor(readonly settings: ConnectionSettings) {}

  /** Runs `work` on one consistent snapshot, in a transaction that cannot write. */
  async read<Result>(work: (session: ReadingSession) => Promise<Result>): Promise<Result> {
    const isDirect = await this.isDirect();
    // Planning a query of the system catalogs takes longer than running it for one table.
    const mode =
      "ISOLATION LEVEL REPEATABLE READ, READ ONLY; SET LOCAL plan_cache_mode = force_generic_plan";
    return this.transaction(mode, async (session, client) => {
      const result = await work({ ...sessionOn(client, { keepsPlans: isDirect }), isDirect });
      await session.query("COMMIT");
      return result;
    });
  }

  /**
   * Runs the statements that `compose` returns in one transaction. They travel in one message with
   * the COMMIT, so no lock that they take is held across a round trip or by a stalled client.
   */
  write<Row>(compose: (session: Session) => Promise<string[]> | string[]): Promise<Row[]> {
    return this.transaction("ISOLATION LEVEL READ COMMITTED", async (session) =>
      session.query<Row>([...(await compose(session)), "COMMIT"].join(";\n")),
    );
  }

  /** For work that needs settings or locks outside a transaction. The connection ends with it. */
  async exclusiveSession<Result>(
    work: (session: ExclusiveSession) => Promise<Result>,
  ): Promise<Result> {
    const client = await this.connect();
    try {
      const session: ExclusiveSession = {
        ...sessionOn(client),
        client,
        forEachRow: (sql, onRow) => forEachRow(client, sql, onRow),
      };
      await this.prepare(session, "SESSION");
      return await work(session);
    } finally {
      client.release(true);
    }
  }

  /** One transaction for COPY. A stream that fails leaves its connection unusable, so that ends with it. */
  async streaming<Result>(
    work: (session: Session, client: PoolClient) => Promise<Result>,
  ): Promise<Result> {
    const client = await this.connect();
    // A stream's error does not tell which of its ends has broken.
    let loss: Error | undefined;
    client.once("error", (error: Error) => (loss = error));
    try {
      const session = sessionOn(client);
      await this.prepare(session, "LOCAL", "BEGIN ISOLATION LEVEL READ COMMITTED");
      await session.query("SET LOCAL idle_in_transaction_session_timeout = 0");
      const result = await work(session, client);
      await session.query("COMMIT");
      return result;
    } catch (error) {
      throw loss ? explainSqlError(loss) : error;
    } finally {
      client.release(true);
    }
  }

  /** Throws if no connection can be had. */
  async open(): Promise<void> {
    (await this.connect()).release();
  }

  async close(): Promise<void> {
    const pool = await this.pool?.catch(() => undefined);
    this.pool = undefined;
    await pool?.end();
  }

  private async transaction<Result>(
    mode: string,
    work: (session: Session, client: PoolClient) => Promise<Result>,
  ): Promise<Result> {
    const client = await this.connect();
    let broken = false;
    try {
      const session = sessionOn(client);
      await this.prepare(session, "LOCAL", `BEGIN ${mode}`);
      return await work(session, client);
    } catch (error) {
      await client.query("ROLLBACK").catch(() => (broken = true));
      throw error;
    } finally {
      client.release(broken);
    }
  }

  private async prepare(session: Session, scope: string, ...first: string[]): Promise<void> {
    const { role, username } = this.settings;
    const settings = [...FIXED_SETTINGS, ...(role ? [`ROLE ${identifier(role)}`] : [])];
    const mark = `SELECT pg_advisory_xact_lock_shared(${OWN_SESSION_KEY}), (
      SELECT set_config('transaction_timeout', '0', ${scope === "LOCAL"})
      WHERE current_setting('transaction_timeout', true) <> '0')`;
    try {
      await session.query(
        [...first, ...settings.map((each) => `SET ${scope} ${each}`), mark].join(";"),
      );
    } catch (cause) {
      if (!role || !hasState(cause, "insufficient_privilege", "invalid_parameter_value"))
        throw cause;
      throw new PgPartitionError(
        "login",
        `"${username}" cannot take on the role "${role}". Check that it exists, and run: GRANT ${identifier(role)} TO ${identifier(username)} (from PostgreSQL 16, add WITH SET TRUE)`,
        { cause },
      );
    }
  }

  private isDirect(): Promise<boolean> {
    const { settings } = this;
    if (settings.poolMode) return Promise.resolve(settings.poolMode === "session");
    const known = directness.get(settings) ?? hasOwnBackends(() => this.connect());
    directness.set(settings, known);
    known.catch(() => directness.delete(settings));
    return known;
  }

  private async connect(mayMoveOn = this.settings.servers.length > 1): Promise<PoolClient> {
    const opening = (this.pool ??= openPool(this.settings).catch((error: unknown) => {
      this.pool = undefined;
      throw error;
    }));
    const pool = await opening;
    return pool.connect().catch((error: unknown) => {
      if (!mayMoveOn) throw explainConnectError(error, this.settings);
      // The server is gone, or is no longer of the kind that is wanted.
      if (this.pool === opening) {
        this.pool = undefined;
        void pool.end();
      }
      return this.connect(false);
    });
  }
}

const directness = new WeakMap<ConnectionSettings, Promise<boolean>>();

const statementNames = new Map<string, string>();

function statementName(sql: string): string {
  const name = statementNames.get(sql) ?? `pgpartition_${statementNames.size}`;
  statementNames.set(sql, name);
  return name;
}

/** With `keepsPlans`, the server keeps the plans of queries that have values. */
function sessionOn(client: PoolClient, { keepsPlans = false } = {}): Session {
  const resultsOf = async (sql: string, values?: readonly unknown[]): Promise<QueryResult[]> => {
    try {
      const results: QueryResult | QueryResult[] = await client.query({
        text: sql,
        values: values?.slice(),
        name: keepsPlans && values ? statementName(sql) : undefined,
      });
      return [results].flat();
    } catch (error) {
      throw explainSqlError(error);
    }
  };
  return {
    query: async <Row>(sql: string, values?: readonly unknown[]) =>
      ((await resultsOf(sql, values)).findLast(({ rows }) => rows.length > 0)?.rows ?? []) as Row[],
    queryAll: async <Row>(sql: string) =>
      (await resultsOf(sql)).flatMap(({ rows }) => rows as Row[]),
  };
}

const AS_TEXT = { getTypeParser: () => (text: string) => text };

function forEachRow(
  client: PoolClient,
  text: string,
  onRow: (values: (string | null)[]) => void,
): Promise<number> {
  return new Promise((resolve, reject) => {
    const config = { text, rowMode: "array", types: AS_TEXT };
    client
      .query(new Query<(string | null)[]>(config))
      .on("row", onRow)
      .on("error", (error) => {
        reject(explainSqlError(error));
      })
      .on("end", (results) => {
        resolve([results].flat().reduce((sum, { rowCount }) => sum + (rowCount ?? 0), 0));
      });
  });
}

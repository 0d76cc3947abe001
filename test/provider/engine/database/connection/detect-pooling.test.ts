import { expect, test } from "vitest";
import { withDatabase } from "../../../../../provider/engine/operations/connect";
import { behindPgBouncer } from "../../../../support/pgbouncer";
import { createDatabase } from "../../../../support/test-database";

const isDirect = (connection) =>
  withDatabase(connection, (db) => db.read(async (session) => session.isDirect));

test.for([
  [{ pool_mode: "session", default_pool_size: 1 }, true],
  [{ pool_mode: "session", default_pool_size: 10 }, true],
  [{ pool_mode: "transaction", default_pool_size: 1 }, false],
  [{ pool_mode: "transaction", default_pool_size: 10 }, false],
  [{ pool_mode: "transaction", default_pool_size: 10, server_round_robin: 1 }, false],
])("PgBouncer with %j is direct: %s", async ([settings, expected], context) => {
  const db = await createDatabase();
  const url = await behindPgBouncer(context, db, settings);
  if (settings.default_pool_size > 1) {
    const clients = await Promise.all([1, 2, 3].map(() => db.connect(url)));
    await Promise.all(
      clients.map((client) => client.query("SELECT pg_sleep(0.2)").then(() => client.end())),
    );
  }
  expect(await isDirect(url)).toBe(expected);
  expect(await isDirect({ url, poolMode: expected ? "transaction" : "session" })).toBe(!expected);
});

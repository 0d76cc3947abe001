import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { BINARIES } from "./debian-server";
import { UNTOUCHED } from "./ledger";
import { DAYS } from "./rewrite-uses";
import { runProcess } from "./run-process";
import { day, fingerprint, until } from "./tables";
import { createDatabase } from "./test-database";

// Those who must not notice a rewrite of `orders`. Each `stop` gives all the answers that they got.

function repeat(look: () => Promise<unknown>) {
  const answers = new Set();
  let stopping = false;
  const loop = (async () => {
    do {
      answers.add(await look().catch(({ message }) => message));
      await sleep(1);
    } while (!stopping);
  })();
  onTestFinished(() => void (stopping = true));
  return async () => {
    stopping = true;
    await loop;
    return [...answers];
  };
}

/** The rows that no writer touches, counted piece by piece so that each query is pruned to one partition. */
export const untouchedSql = (column: string) =>
  Array.from({ length: column === "region" ? 3 : DAYS }, (_, at) =>
    column === "region"
      ? `region = ${at}`
      : `created_at >= '${day(-at)}' AND created_at < '${day(1 - at)}'`,
  )
    .map(
      (condition) => `(SELECT count(*) FROM orders WHERE amount = ${UNTOUCHED} AND ${condition})`,
    )
    .join(" + ");

/** At each isolation level and under another role, with a snapshot that is older than the read. */
export async function startReaders(db, counting: string) {
  const role = await db.createRole();
  await db.query(`GRANT SELECT ON orders TO ${role.name};
    CREATE FUNCTION slow_count() RETURNS bigint LANGUAGE plpgsql STABLE AS $$ BEGIN PERFORM pg_sleep(0.03); RETURN (${counting}); END $$`);
  const stops = await Promise.all(
    ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"].map(async (level) => {
      const client = await db.connect(role.url);
      await client.query(`SET default_transaction_isolation = '${level}'`);
      return repeat(
        async () => (await client.query("SELECT slow_count()::int AS rows")).rows[0].rows,
      );
    }),
  );
  return async () => [...new Set((await Promise.all(stops.map((stop) => stop()))).flat())];
}

/** Each dump gives the untouched rows that a restore would find in the table. One that fails by itself gives none. */
export function startDumps(db) {
  const stop = repeat(async () => {
    await sleep(700);
    const { code, stdout } = await runProcess(path.join(BINARIES, "bin/pg_dump"), [
      "--schema=public",
      db.url,
    ]);
    const members = new Set([
      "orders",
      ...Array.from(
        stdout.matchAll(/ONLY public\.orders ATTACH PARTITION public\.(\w+)/g),
        ([, name]) => name,
      ),
    ]);
    const rows = Array.from(stdout.matchAll(/^COPY public\.(\w+) .*\n([^]*?)^\\\.$/gm))
      .filter(([, name]) => members.has(name))
      .flatMap(([, , text]) => text.match(new RegExp(`\\t${UNTOUCHED}\\t`, "g")) ?? []);
    return code === 0 ? rows.length : undefined;
  });
  return async () => (await stop()).filter((rows) => rows !== undefined);
}

/** A plain table that follows `orders`. The function that is returned waits for it to catch up, and compares. */
export async function subscribe(
  db,
  serverUrl: string,
  publication = "FOR TABLE orders",
  options = "",
) {
  const subscriber = await createDatabase(serverUrl);
  await subscriber.query(
    "CREATE TABLE orders (id bigint, created_at timestamptz, amount int, region int); CREATE INDEX ON orders (id); CREATE TABLE regions (id int PRIMARY KEY)",
  );
  const key = await db.value(
    "SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = 'orders'::regclass AND contype = 'p'",
  );
  await subscriber.query(`ALTER TABLE orders ${key ? `ADD ${key}` : "REPLICA IDENTITY FULL"}`);
  await db.asSuperuser(
    `CREATE PUBLICATION feed ${publication} WITH (publish_via_partition_root${options})`,
  );
  if (publication.startsWith("FOR TABLE "))
    await db.asSuperuser(`ALTER PUBLICATION feed OWNER TO ${db.owner.name}`);
  await db.asSuperuser(`SELECT pg_create_logical_replication_slot('${db.name}', 'pgoutput')`);
  const rows = await db.value("SELECT json_agg(orders)::text FROM orders");
  await subscriber.query(
    "INSERT INTO orders SELECT * FROM json_populate_recordset(NULL::orders, $1)",
    [rows],
  );
  if (publication === "FOR ALL TABLES") await subscriber.query(await catalogAsSql(db));
  await subscriber.asSuperuser(`CREATE SUBSCRIPTION feed CONNECTION '${db.superuserUrl}' PUBLICATION feed
    WITH (create_slot = false, slot_name = '${db.name}', copy_data = false)`);
  onTestFinished(async () => void (await subscriber.asSuperuser("DROP SUBSCRIPTION feed")));
  return async () => {
    const [{ id }] = await db.query("INSERT INTO orders (amount) VALUES (0) RETURNING id");
    await until(() => subscriber.count(`orders WHERE id = ${id}`), 20);
    return (await fingerprint(subscriber, "orders")) === (await fingerprint(db, "orders"));
  };
}

/** A subscriber to all tables needs ours too. */
const catalogAsSql = (db) =>
  db.value(`SELECT 'CREATE SCHEMA pgpartition;' || string_agg(format(
      'CREATE TABLE %s (%s%s)', oid::regclass,
      (SELECT string_agg(format('%I %s', attname, regexp_replace(atttypid::regtype::text, '^regclass.*', 'text')), ', ') FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
      (SELECT ', ' || pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = c.oid AND contype = 'p')), ';')
    FROM pg_class c WHERE relnamespace = 'pgpartition'::regnamespace AND relkind = 'r'`);

/** All that a rewrite makes for itself, and should leave none of. */
export const remnants = (db) =>
  db.column(`
    SELECT relname FROM pg_class WHERE relname ~ '^(pgpartition_|replaced_)|_(converting|original|mould|replaced|new|old)$' AND relnamespace <> 'pg_catalog'::regnamespace
    UNION ALL SELECT proname FROM pg_proc WHERE proname ~ 'pgpartition_'
    UNION ALL SELECT tgname FROM pg_trigger WHERE tgname ~ '^pgpartition_capture'
    UNION ALL SELECT conname FROM pg_constraint WHERE conname ~ '^pgpartition_(?!range_)'
    UNION ALL SELECT phase FROM pgpartition.conversion UNION ALL SELECT goal FROM pgpartition.rewrite`);

import { setTimeout as sleep } from "node:timers/promises";
import { loadOrders, ORDERS, startLedger } from "../support/ledger";
import { prepareUse, USES } from "../support/rewrite-uses";
import {
  assertEqual,
  CLI,
  compare,
  create,
  measureNode,
  createApart,
  createDatabase,
  day,
  show,
  target,
  timed,
} from "./harness";

const COLUMNS =
  "id bigint NOT NULL, created_at timestamptz NOT NULL, a int, b int, c int, d int, e bigint, f text, g text, h numeric";
const INDEXED = ["created_at", ..."abcdefgh"];
const indexesSql = (name: string) =>
  `ALTER TABLE ${name} ADD PRIMARY KEY (id, created_at); ${INDEXED.map((column) => `CREATE INDEX ON ${name} (${column})`).join(";")}`;
const rowsSql = (
  name: string,
  rows: number,
) => `CREATE TABLE ${name} (${COLUMNS}); INSERT INTO ${name}
  SELECT n, now() - (1 - n::float8 / ${rows}) * interval '365 days', n % 1000, hashint4(n), n / 7, n % 13, hashint4(-n), md5(n::text), 'kind ' || n % 50, n / 100.0
  FROM generate_series(1, ${rows}) n`;
const monthly = { type: "time", column: "created_at", interval: "monthly" };

/** Where the time of our last run went, by its journal. */
const profileOf = async (db) =>
  Object.fromEntries(
    (
      await db.query(`SELECT '  ' || left(summary, 40) AS step, sum(extract(epoch FROM finished_at - started_at))::float8 * 1000 AS ms
      FROM pgpartition.journal_step GROUP BY 1 ORDER BY 2 DESC LIMIT 4`)
    ).map(({ step, ms }) => [step, ms]),
  );

export async function conversion(server: string) {
  let profile;
  const fresh = (work) => async () => {
    const db = await createDatabase(server, "conversion");
    await db.query(`${rowsSql("source", 1e6)}; ${indexesSql("source")}`);
    await db.settle();
    let name;
    const time = await timed(async () => (name = await work(db)));
    assertEqual(
      "rows in partitions",
      await db.count(`${name} WHERE tableoid::regclass::text ~ '_p\\d'`),
      1e6,
    );
    await db.drop();
    return time;
  };
  const parent = `CREATE TABLE events (${COLUMNS}) PARTITION BY RANGE (created_at)`;
  const partitions = `SELECT partman.create_parent('public.events', 'created_at', 'native', 'monthly', p_start_partition => '${day(-366)}', p_jobmon => false)`;
  const times = await compare(3, {
    "pg_partman partition_data_proc": fresh(async (db) => {
      await db.query(`${parent}; ${indexesSql("events")}; ${partitions}`);
      await db.query(
        "CALL partman.partition_data_proc('public.events', p_source_table => 'public.source', p_wait => 0, p_quiet => true)",
      );
      return "events";
    }),
    "hand-written, offline": fresh(async (db) => {
      await db.query(
        `${parent}; ${partitions}; INSERT INTO events TABLE source; ${indexesSql("events")}`,
      );
      return "events";
    }),
    "copy, online and verified": fresh(async (db) => {
      await createApart(db, "PartitionedTable", {
        name: "source",
        partitionBy: monthly,
        convert: { method: "copy" },
      });
      profile = await profileOf(db);
      return "source";
    }),
  });
  show({ ...times, ...profile });
  target(
    "pg_partman / copy",
    times["pg_partman partition_data_proc"] / times["copy, online and verified"],
    ">=",
    3,
  );
}

export async function drain(server: string) {
  let profile;
  const parent = `CREATE TABLE events (${COLUMNS}, PRIMARY KEY (id, created_at)) PARTITION BY RANGE (created_at); CREATE INDEX ON events (created_at)`;
  const draining = (manage, work) => async () => {
    const db = await createDatabase(server, "drain");
    await db.query(parent);
    await manage(db);
    // Only rows from before the first partition.
    await db.query(
      `${rowsSql("source", 1e6)}; INSERT INTO events SELECT id, created_at - interval '70 days', a, b, c, d, e, f, g, h FROM source; DROP TABLE source`,
    );
    await db.settle();
    assertEqual("rows in the default partition", await db.count("events_default"), 1e6);
    const time = await timed(() => work(db));
    assertEqual(
      "rows in all, and in the default",
      [await db.count("events"), await db.count("events_default")],
      [1e6, 0],
    );
    await db.drop();
    return time;
  };
  const times = await compare(3, {
    "pg_partman partition_data_proc": draining(
      (db) =>
        db.query(
          "SELECT partman.create_parent('public.events', 'created_at', 'native', 'monthly', p_premake => 1, p_jobmon => false)",
        ),
      (db) =>
        db.query("CALL partman.partition_data_proc('public.events', p_wait => 0, p_quiet => true)"),
    ),
    "drain, online and verified": draining(
      (db) => create(db, "PartitionedTable", { name: "events", partitionBy: monthly }),
      async (db) => {
        await measureNode({}, CLI, "maintain", "--url", db.url);
        profile = await profileOf(db);
      },
    ),
  });
  show({ ...times, ...profile });
  target(
    "pg_partman / drain",
    times["pg_partman partition_data_proc"] / times["drain, online and verified"],
    ">=",
    2,
  );
}

export async function captureCost(server: string) {
  const inserting = (isCaptured: boolean) => async () => {
    const db = await createDatabase(server, "capture");
    await db.query(ORDERS);
    await loadOrders(db, 1000, 30);
    if (isCaptured)
      await create(db, "PartitionedTable", {
        name: "orders",
        partitionBy: monthly,
        convert: { method: "copy", cutover: "hold", widenUniqueKeys: true },
      });
    await db.settle();
    const time = await timed(() =>
      db.query("INSERT INTO orders (amount) SELECT generate_series(1, 500000)"),
    );
    assertEqual(
      "whether it was captured",
      (await db.count("pg_trigger WHERE tgname ~ '^pgpartition_capture'")) > 0,
      isCaptured,
    );
    await db.drop();
    return time;
  };
  const times = await compare(5, { plain: inserting(false), captured: inserting(true) });
  show(times);
  target("captured / plain", times.captured / times.plain, "<=", 1.5);
}

export async function rewriteWaits(server: string) {
  const under =
    (use, isIdle = false) =>
    async () => {
      const db = await createDatabase(server, "waits");
      const work = await prepareUse(db, use, 200_000);
      await db.settle();
      const ledger = await startLedger(db);
      await (isIdle ? sleep(3000) : work.change());
      const { errors, worstMs, differing } = await ledger.stop();
      assertEqual(
        "failed writes, and rows that differ from the writers' record",
        [errors, await differing()],
        [[], 0],
      );
      await db.drop();
      return worstMs;
    };
  const uses = Object.entries(USES).map(([name, use]) => [name, under(use)]);
  const worst = await compare(3, {
    idle: under(USES["the way back"], true),
    ...Object.fromEntries(uses),
  });
  show(worst);
  target(
    "ms over idle, for the worst use",
    Math.max(...Object.values(worst)) - worst.idle,
    "<=",
    100,
  );
}

export async function conversionMemory(server: string) {
  const db = await createDatabase(server, "memory");
  await db.query(ORDERS);
  await loadOrders(db, 1e7, 365);
  const { time, megabytes } = await createApart(db, "PartitionedTable", {
    name: "orders",
    partitionBy: monthly,
    convert: { method: "copy", widenUniqueKeys: true },
  });
  assertEqual(
    "rows in partitions",
    await db.count("orders WHERE tableoid <> 'orders'::regclass"),
    1e7,
  );
  show({ copy: time });
  target("peak MB", megabytes, "<=", 200);
  await db.drop();
}

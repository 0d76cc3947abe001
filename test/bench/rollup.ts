import {
  assertEqual,
  compare,
  create,
  createDatabase,
  day,
  engine,
  show,
  target,
  timed,
} from "./harness";

const ROWS = 2_000_000;

async function source(server: string, hasRollup: boolean) {
  const db = await createDatabase(server, hasRollup ? "rolled" : "plain");
  await db.query(`CREATE TABLE hits (at timestamptz NOT NULL, path int, bytes int) PARTITION BY RANGE (at);
    CREATE INDEX ON hits (at)`);
  await create(db, "PartitionedTable", {
    name: "hits",
    partitionBy: { type: "time", column: "at", interval: "yearly", start: day(-30) },
    analyzeEvery: "never",
  });
  if (hasRollup)
    await create(db, "Rollup", {
      source: { name: "hits" },
      into: { name: "hourly" },
      bucket: "1 hour",
      groupBy: ["path"],
      aggregates: { hits: "count(*)", bytes: "sum(bytes)" },
    });
  return db;
}

const insertCurrent = (db, rows: number) =>
  db.query(`INSERT INTO hits SELECT now(), n % 10, 1 FROM generate_series(1, ${rows}) n`);

export async function rollup(server: string) {
  const [rolled, plain] = [await source(server, true), await source(server, false)];
  const { maintain } = await engine();
  await rolled.query(`INSERT INTO hits SELECT now() - n * interval '1 second', n % 10, n % 1000
    FROM generate_series(1, ${ROWS}) n`);
  await maintain({ connection: rolled.url });
  await rolled.settle();

  // A session reports its statistics as it ends.
  const rowsRead = async () => {
    await rolled.query("SELECT pg_stat_force_next_flush(), pg_sleep(1.5)");
    return Number(
      await rolled.value(`SELECT sum(seq_tup_read + coalesce(idx_tup_fetch, 0))
          + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE relname ^@ 'hits')
        FROM pg_stat_user_tables WHERE relname ^@ 'hits'`),
    );
  };
  await insertCurrent(rolled, 1000);
  const before = await rowsRead();
  await maintain({ connection: rolled.url });
  const read = (await rowsRead()) - before;
  assertEqual("rows counted", await rolled.value("SELECT sum(hits)::int FROM hourly"), ROWS + 1000);
  target("rows that a pass reads", read, "<=", 50_000);

  const inserting = (db) => async () => {
    await db.query("TRUNCATE hits");
    await db.settle();
    return timed(() => insertCurrent(db, 500_000));
  };
  const times = await compare(7, { plain: inserting(plain), "with a rollup": inserting(rolled) });
  show(times);
  target("with a rollup / plain", times["with a rollup"] / times.plain, "<=", 1.2);
  for (const db of [rolled, plain]) await db.drop();
}

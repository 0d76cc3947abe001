import {
  assertEqual,
  compare,
  create,
  createDatabase,
  daily,
  day,
  eventsSql,
  partmanSql,
  show,
  target,
  timed,
} from "./harness";

const BEHIND = 995;

export async function creation(server: string) {
  let stateBytes = 0;
  const fresh = (work) => async () => {
    const db = await createDatabase(server, "creation");
    await db.query(`${eventsSql("events")}; CREATE INDEX ON events (note); ${eventsSql("warm")}`);
    await create(db, "PartitionedTable", { name: "warm", partitionBy: daily(0) });
    await db.settle();
    const time = await timed(() => work(db));
    assertEqual(
      "partitions",
      await db.count("pg_inherits WHERE inhparent = 'events'::regclass"),
      1001,
    );
    await db.drop();
    return time;
  };
  const times = await compare(3, {
    pg_partman: fresh((db) => db.query(partmanSql("events", BEHIND))),
    "hand-written, 50 to a transaction": fresh(async (db) => {
      const statements = Array.from(
        { length: 1000 },
        (_, at) =>
          `CREATE TABLE events_${at} PARTITION OF events FOR VALUES FROM ('${day(at - BEHIND)}') TO ('${day(at + 1 - BEHIND)}')`,
      );
      while (statements.length > 0) await db.query(statements.splice(0, 50).join(";"));
      await db.query("CREATE TABLE events_default PARTITION OF events DEFAULT");
    }),
    engine: fresh(async (db) => {
      stateBytes = JSON.stringify(
        await create(db, "PartitionedTable", { name: "events", partitionBy: daily(BEHIND) }),
      ).length;
    }),
  });
  show(times);
  target("pg_partman / engine", times.pg_partman / times.engine, ">=", 1);
  target(
    "engine / hand-written",
    times.engine / times["hand-written, 50 to a transaction"],
    "<=",
    1.15,
  );
  target("kB of outputs for that table", stateBytes / 1024, "<=", 20);
}

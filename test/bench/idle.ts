import {
  assertEqual,
  compare,
  create,
  createDatabase,
  daily,
  day,
  engine,
  eventsSql,
  partmanSql,
  show,
  target,
  timed,
} from "./harness";

const TABLES = 100;
const BEHIND = 46;

const keep = `${BEHIND} days`;
// A rollup looks at current rows in every pass for ten minutes, so these are yesterday's.
const insertRow = (name) => `INSERT INTO ${name} SELECT max(id) + 1, '${day(-1)}', '' FROM ${name}`;

/** pg_partman has no policy but `keep`, so under the others it keeps the same table by age. */
const LAYOUTS = [
  {
    sql: (name) =>
      `CREATE TABLE ${name} (id bigint PRIMARY KEY, note text) PARTITION BY RANGE (id)`,
    layout: { type: "integer", column: "id", interval: 1000, premake: 25, start: 0 },
    theirs: (
      name,
    ) => `SELECT partman.create_parent('public.${name}', 'id', 'native', '1000', p_premake => 25, p_jobmon => false);
      UPDATE partman.part_config SET retention = '900000' WHERE parent_table = 'public.${name}'`,
    rows: (name) => `INSERT INTO ${name} SELECT generate_series(1, 25000, 100)`,
    write: (name) => `INSERT INTO ${name} SELECT max(id) + 1 FROM ${name}`,
    policies: { integer: { keep: 900_000 } },
  },
  {
    sql: eventsSql,
    layout: {
      ...daily(4),
      subpartitionBy: { type: "integer", column: "id", interval: 1000, premake: 4, start: 0 },
    },
    theirs: (name) => `${partmanSql(name, 4)};
      SELECT partman.create_sub_parent('public.${name}', 'id', 'native', '1000', p_native_check => 'yes', p_premake => 4, p_jobmon => false)`,
    rows: (name) =>
      `INSERT INTO ${name} SELECT n, '${day(-2)}'::date + n % 3, '' FROM generate_series(1, 250) n`,
    write: insertRow,
    policies: { nested: { keep } },
  },
  {
    sql: eventsSql,
    layout: daily(BEHIND),
    theirs: (name) => partmanSql(name, BEHIND),
    rows: (name) =>
      `INSERT INTO ${name} SELECT n, '${day(-9)}'::date + n % 7, '' FROM generate_series(1, 250) n`,
    write: insertRow,
    policies: {
      keepPartitions: { keepPartitions: BEHIND + 1 },
      maxSize: { maxSize: "1 GB" },
      tiers: { keep, tiers: [{ after: "40 days", minMax: ["id"] }] },
      rollups: { keep },
    },
  },
];

const NAMES = Array.from({ length: TABLES }, (_, at) => `t${at}`);

async function forEach(work: (name: string) => Promise<unknown>) {
  for (const name of NAMES) await work(name);
}

export async function idle(server: string) {
  for (const kind of LAYOUTS) {
    const [ours, theirs] = [
      await createDatabase(server, "ours"),
      await createDatabase(server, "theirs"),
    ];
    await Promise.all([
      forEach((name) =>
        theirs.query([kind.sql, kind.theirs, kind.rows].map((sql) => sql(name)).join(";")),
      ),
      forEach(async (name) => {
        await ours.query(kind.sql(name));
        await create(ours, "PartitionedTable", { name, partitionBy: kind.layout });
        await ours.query(kind.rows(name));
      }),
    ]);
    for (const [title, policy] of Object.entries(kind.policies)) {
      await forEach(async (name) => {
        await create(ours, "RetentionPolicy", { table: { name }, action: "drop", ...policy });
        if (title === "rollups")
          await create(ours, "Rollup", {
            source: { name },
            into: { name: `${name}_daily` },
            bucket: "1 day",
            aggregates: { rows: "count(*)" },
          });
      });
      await measure(title, ours, theirs, kind.write);
    }
    for (const db of [ours, theirs]) await db.drop();
  }
}

async function measure(title: string, ours, theirs, write: (name: string) => string) {
  const { maintain } = await engine();
  const theirPass = () =>
    theirs.inNewSession("CALL partman.run_maintenance_proc(p_analyze => false, p_jobmon => false)");
  const ourPass = async () =>
    (await maintain({ connection: ours.url })).tables.filter(
      ({ outcome }) => outcome !== "unchanged",
    );
  const keeperPass = () => ours.inNewSession("CALL pgpartition.maintain()");
  await Promise.all([theirPass(), ourPass()]);
  for (const db of [ours, theirs]) await db.settle();
  await ours.query("DELETE FROM pgpartition.idle_spell");
  const first = await timed(ourPass);

  console.log(`  ${title}:`);
  const times = await compare(5, {
    pg_partman: () => timed(theirPass),
    engine: () => timed(async () => assertEqual("tables with work", (await ourPass()).length, 0)),
    keeper: () => timed(keeperPass),
  });
  show({ ...times, "engine, first pass after a change": first });
  for (const runner of ["engine", "keeper"])
    target(`pg_partman / ${runner}`, times.pg_partman / times[runner], ">=", 3);

  const afterWrites = (pass) => async () => {
    await forEach((name) => ours.query(write(name)));
    return timed(pass);
  };
  const written = await compare(5, {
    pg_partman: () => timed(theirPass),
    engine: afterWrites(ourPass),
    keeper: afterWrites(keeperPass),
  });
  console.log("  The same after a new row in each table:");
  show(written);
  // A rollup has that row to count, so something is due.
  if (title === "rollups") return;
  for (const runner of ["engine", "keeper"])
    target(`pg_partman / ${runner}`, written.pg_partman / written[runner], ">=", 3);
}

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

const byTime = {
  sql: eventsSql,
  layout: daily(BEHIND),
  theirs: (name) => partmanSql(name, BEHIND),
  rows: (name) =>
    `INSERT INTO ${name} SELECT n, '${day(-9)}'::date + n % 7, '' FROM generate_series(1, 250) n`,
};
const keep = `${BEHIND} days`;

/** pg_partman has nothing like the last four, so it keeps the same table by age. */
const KINDS = {
  integer: {
    sql: (name) =>
      `CREATE TABLE ${name} (id bigint PRIMARY KEY, note text) PARTITION BY RANGE (id)`,
    layout: { type: "integer", column: "id", interval: 1000, premake: 25, start: 0 },
    policy: { keep: 900_000 },
    theirs: (
      name,
    ) => `SELECT partman.create_parent('public.${name}', 'id', 'native', '1000', p_premake => 25, p_jobmon => false);
      UPDATE partman.part_config SET retention = '900000' WHERE parent_table = 'public.${name}'`,
    rows: (name) => `INSERT INTO ${name} SELECT generate_series(1, 25000, 100)`,
  },
  nested: {
    ...byTime,
    layout: {
      ...daily(4),
      subpartitionBy: { type: "integer", column: "id", interval: 1000, premake: 4, start: 0 },
    },
    policy: { keep },
    theirs: (name) => `${partmanSql(name, 4)};
      SELECT partman.create_sub_parent('public.${name}', 'id', 'native', '1000', p_native_check => 'yes', p_premake => 4, p_jobmon => false)`,
    rows: (name) =>
      `INSERT INTO ${name} SELECT n, '${day(-3)}'::date + n % 3, '' FROM generate_series(1, 250) n`,
  },
  keepPartitions: { ...byTime, policy: { keepPartitions: BEHIND + 1 } },
  maxSize: { ...byTime, policy: { maxSize: "1 GB" } },
  tiers: { ...byTime, policy: { keep, tiers: [{ after: "40 days", minMax: ["id"] }] } },
  rollups: {
    ...byTime,
    policy: { keep },
    rollup: { bucket: "1 day", aggregates: { rows: "count(*)" } },
  },
};

export async function idle(server: string) {
  const { maintain } = await engine();
  for (const [title, kind] of Object.entries(KINDS)) {
    const [ours, theirs] = [
      await createDatabase(server, "ours"),
      await createDatabase(server, "theirs"),
    ];
    const names = Array.from({ length: TABLES }, (_, at) => `t${at}`);
    const forEach = async (work) => {
      for (const name of names) await work(name);
    };
    await Promise.all([
      forEach((name) =>
        theirs.query([kind.sql, kind.theirs, kind.rows].map((sql) => sql(name)).join(";")),
      ),
      forEach(async (name) => {
        await ours.query(kind.sql(name));
        await create(ours, "PartitionedTable", { name, partitionBy: kind.layout });
        await ours.query(kind.rows(name));
        await create(ours, "RetentionPolicy", { table: { name }, action: "drop", ...kind.policy });
        if (kind.rollup)
          await create(ours, "Rollup", {
            source: { name },
            into: { name: `${name}_daily` },
            ...kind.rollup,
          });
      }),
    ]);
    const theirPass = "CALL partman.run_maintenance_proc(p_analyze => false, p_jobmon => false)";
    const ourPass = async () =>
      (await maintain({ connection: ours.url })).tables.filter(
        ({ outcome }) => outcome !== "unchanged",
      );
    await Promise.all([theirs.inNewSession(theirPass), ourPass()]);
    for (const db of [ours, theirs]) await db.settle();
    await ours.query("DELETE FROM pgpartition.idle_spell");
    const first = await timed(ourPass);

    console.log(`  ${title}:`);
    const times = await compare(5, {
      pg_partman: () => timed(() => theirs.inNewSession(theirPass)),
      engine: () => timed(async () => assertEqual("tables with work", await ourPass(), [])),
      keeper: () => timed(() => ours.inNewSession("CALL pgpartition.maintain()")),
    });
    show({ ...times, "engine, first pass after a change": first });
    for (const runner of ["engine", "keeper"])
      target(`pg_partman / ${runner}`, times.pg_partman / times[runner], ">=", 3);
    for (const db of [ours, theirs]) await db.drop();
  }
}

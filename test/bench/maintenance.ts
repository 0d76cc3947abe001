import {
  assertEqual,
  compare,
  create,
  createDatabase,
  daily,
  engine,
  eventsSql,
  partmanSql,
  show,
  target,
  timed,
} from "./harness";

const TABLES = 200;
const BEHIND = 46;

export async function maintenance(server: string) {
  const [ours, theirs] = [
    await createDatabase(server, "ours"),
    await createDatabase(server, "theirs"),
  ];
  const names = Array.from({ length: TABLES }, (_, at) => `t${at}`);
  await Promise.all([
    (async () => {
      for (const name of names)
        await theirs.query(`${eventsSql(name)}; ${partmanSql(name, BEHIND)}`);
    })(),
    (async () => {
      for (const name of names) {
        await ours.query(eventsSql(name));
        await create(ours, "PartitionedTable", { name, partitionBy: daily(BEHIND) });
        await create(ours, "RetentionPolicy", {
          table: { name },
          keep: `${BEHIND} days`,
          action: "drop",
          undoWindow: "0 seconds",
        });
      }
    })(),
  ]);
  // pg_partman rounds the days that lie ahead, so from noon on it would want one more.
  await theirs.query("UPDATE partman.part_config SET premake = 3 WHERE localtime >= '12:00'");
  for (const db of [ours, theirs]) await db.settle();
  const { maintain } = await engine();

  const pass = (db, run: () => Promise<unknown>, makeDue?: string) => async () => {
    const partitions = async () =>
      new Set(
        (await db.query("SELECT oid FROM pg_class WHERE relispartition AND relkind = 'r'")).map(
          ({ oid }) => oid,
        ),
      );
    if (makeDue) await db.query(makeDue);
    const before = await partitions();
    const time = await timed(run);
    const after = await partitions();
    assertEqual(
      "partitions, and new ones",
      [after.size, [...after].filter((oid) => !before.has(oid)).length],
      [TABLES * 52, makeDue ? TABLES : 0],
    );
    return time;
  };
  const contenders = (ourDue?: string, theirDue?: string) => ({
    pg_partman: pass(
      theirs,
      () =>
        theirs.inNewSession(
          "SELECT partman.run_maintenance(p_analyze => false, p_jobmon => false)",
        ),
      theirDue,
    ),
    engine: pass(ours, () => maintain({ connection: ours.url }), ourDue),
    keeper: pass(ours, () => ours.inNewSession("CALL pgpartition.maintain()"), ourDue),
  });

  console.log("  Nothing due:");
  const idle = await compare(7, {
    ...contenders(),
    "hand-written: read every bound": () =>
      timed(() =>
        ours.inNewSession("SELECT pg_get_expr(relpartbound, 0) FROM pg_class WHERE relispartition"),
      ),
  });
  show(idle);
  for (const runner of ["engine", "keeper"])
    target(`pg_partman / ${runner}`, idle.pg_partman / idle[runner], ">=", 5);

  console.log("  One partition to create and one to drop in each:");
  const busy = await compare(
    3,
    contenders(
      `UPDATE pgpartition.managed_table SET spec = jsonb_set(spec, '{layout,premake}', to_jsonb((spec#>'{layout,premake}')::int + 1)),
       policy = jsonb_set(policy, '{keep,duration,days}', to_jsonb((policy#>'{keep,duration,days}')::int - 1))`,
      "UPDATE partman.part_config SET premake = premake + 1, retention = retention::interval - interval '1 day'",
    ),
  );
  show(busy);
  target("pg_partman / engine", busy.pg_partman / busy.engine, ">=", 2);
  target("pg_partman / keeper", busy.pg_partman / busy.keeper, ">=", 1.5);
  for (const db of [ours, theirs]) await db.drop();
}

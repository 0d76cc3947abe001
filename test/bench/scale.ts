import {
  assertEqual,
  CLI,
  compare,
  create,
  createDatabase,
  daily,
  measureNode,
  ms,
  show,
  target,
  timed,
} from "./harness";

export async function scale(server: string) {
  const db = await createDatabase(server, "scale");
  const args = { columns: [{ name: "created_at", type: "timestamptz" }], partitionBy: daily(44) };
  let [made, megabytes] = [0, 0];
  const figures = [];
  for (const tables of [500, 2000]) {
    const make = async () => {
      while (made < tables) {
        const name = `t${made++}`;
        await create(db, "PartitionedTable", { ...args, name });
        await create(db, "RetentionPolicy", { table: { name }, keep: "60 days", action: "drop" });
      }
    };
    await Promise.all([make(), make()]);
    assertEqual("partitions", await db.count("pg_inherits"), tables * 50);
    await db.query(
      "ANALYZE pg_class, pg_attribute, pg_inherits, pg_depend, pg_type, pg_constraint, pgpartition.managed_table",
    );
    await db.query("CHECKPOINT");
    const command =
      (...flags) =>
      async () => {
        const run = await measureNode({ DATABASE_URL: db.url }, CLI, ...flags);
        megabytes = Math.max(megabytes, run.megabytes);
        return run.time;
      };
    const times = await compare(7, {
      maintain: command("maintain"),
      keeper: () => timed(() => db.query("CALL pgpartition.maintain()")),
      "status, which plans every table": command("status"),
      check: command("check"),
    });
    console.log(`  ${tables} tables, ${tables * 50} partitions:`);
    show(times, ms);
    figures.push(times);
  }
  for (const name of Object.keys(figures[0]))
    target(`${name}, for 4 times the tables`, figures[1][name] / figures[0][name], "<=", 4.4);
  target("peak MB", megabytes, "<=", 300);
  await db.drop();
}

import { setTimeout as sleep } from "node:timers/promises";
import {
  assertEqual,
  CLI,
  compare,
  create,
  createDatabase,
  daily,
  day,
  eventsSql,
  measureNode,
  partmanSql,
  show,
  target,
  worstInsert,
} from "./harness";

const ROUNDS = 3;

export async function expiry(server: string) {
  const db = await createDatabase(server, "expiry");

  for (const name of ["theirs", "by_hand", "ours", "kept", "no_default"])
    await db.query(eventsSql(name));
  for (const name of ["theirs", "by_hand"]) await db.query(partmanSql(name, 10));
  for (const name of ["ours", "kept", "no_default"]) {
    await create(db, "PartitionedTable", {
      name,
      partitionBy: daily(10),
      defaultPartition: name !== "no_default",
    });
    await create(db, "RetentionPolicy", {
      table: { name },
      keep: "10 days",
      action: "drop",
      undoWindow: "0 seconds",
    });
  }
  await db.settle();

  const behindReader =
    (name: string, expire?: (keep: number) => Promise<unknown>) => async (round: number) => {
      const partitions = () => db.count(`pg_inherits WHERE inhparent = '${name}'::regclass`);
      const [reader, before] = [await db.connect(), await partitions()];
      const worst = await worstInsert(
        db,
        `INSERT INTO ${name} VALUES (random() * 1e15, now())`,
        async () => {
          await reader.query(`BEGIN; SELECT count(*) FROM ${name}`);
          await Promise.all([sleep(5000).then(() => reader.query("COMMIT")), expire?.(9 - round)]);
        },
      );
      assertEqual(`partitions that left ${name}`, before - (await partitions()), expire ? 1 : 0);
      return worst;
    };
  const ours = (name: string, run) =>
    behindReader(name, async (keep) => {
      await db.query(
        `UPDATE pgpartition.managed_table SET policy = jsonb_set(policy, '{keep,duration,days}', '${keep}') WHERE table_name = '${name}'`,
      );
      await run();
    });
  // In a process of its own, or its planning would hold up the writer's event loop.
  const byEngine = (name: string) =>
    ours(name, () => measureNode({ DATABASE_URL: db.url }, CLI, "maintain", "--table", name));
  const worst = await compare(ROUNDS, {
    "nothing expires": behindReader("no_default"),
    pg_partman: behindReader("theirs", (keep) =>
      db.query(`SELECT partman.drop_partition_time('public.theirs', '${keep} days', false)`),
    ),
    "hand-written, 50 ms timeout": behindReader("by_hand", async (keep) => {
      const drop = `SET LOCAL lock_timeout = 50; DROP TABLE by_hand_p${day(-keep - 1).replaceAll("-", "_")}`;
      while (
        await db.query(drop).then(
          () => false,
          () => true,
        )
      )
        await sleep(200);
    }),
    engine: byEngine("ours"),
    keeper: ours("kept", () => db.query("CALL pgpartition.maintain()")),
    "engine, no default partition": byEngine("no_default"),
  });
  show(worst);
  target("pg_partman / engine", worst.pg_partman / worst.engine, ">=", 50);
  target("pg_partman / keeper", worst.pg_partman / worst.keeper, ">=", 50);
  target(
    "ms over idle, with no default partition",
    worst["engine, no default partition"] - worst["nothing expires"],
    "<=",
    10,
  );
  await db.drop();
}

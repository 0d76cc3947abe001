import { startS3Server } from "../support/s3-server";
import {
  assertEqual,
  CLI,
  create,
  createDatabase,
  daily,
  day,
  measureNode,
  show,
  target,
} from "./harness";

const ROWS = 2_700_000;

export async function archive(server: string) {
  const [db, s3] = [await createDatabase(server, "archive"), await startS3Server()];
  try {
    await db.query(
      "CREATE TABLE events (id bigint, created_at timestamptz, note text) PARTITION BY RANGE (created_at)",
    );
    await create(db, "PartitionedTable", { name: "events", partitionBy: daily(3) });
    await db.query(
      `INSERT INTO events SELECT n, '${day(-3)}', repeat(md5(n::text) || md5(n || 'a') || md5(n || 'b'), 19) FROM generate_series(1, ${ROWS}) n`,
    );
    console.log(
      `  The partition has ${await db.value(`SELECT pg_size_pretty(pg_table_size('events_p${day(-3).replaceAll("-", "")}'))`)}.`,
    );
    await create(db, "RetentionPolicy", {
      table: { name: "events" },
      keep: "2 days",
      action: "drop",
      archive: { url: "s3://archive", endpoint: s3.endpoint },
    });
    await db.query(
      "UPDATE pgpartition.managed_table SET tightened_at = '2000-01-01'; UPDATE pgpartition.expired_partition SET expired_at = '2000-01-01'",
    );
    const { time, megabytes } = await measureNode(
      { DATABASE_URL: db.url, ...s3.env },
      CLI,
      "maintain",
    );
    assertEqual(
      "rows archived and dropped",
      await db.value("SELECT manifest->'rows' FROM pgpartition.archive WHERE relation IS NULL"),
      ROWS,
    );
    show({ "export, verify and drop": time });
    target("peak MB", megabytes, "<=", 200);
  } finally {
    await s3.stop();
  }
  await db.drop();
}

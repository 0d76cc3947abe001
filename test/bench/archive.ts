import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { runProcess, succeed } from "../support/run-process";
import { startS3Server } from "../support/s3-server";
import {
  compare,
  timed,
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

export async function exportSpeed(server: string) {
  const db = await createDatabase(server, "export");
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "pgpartition-bench-"));
  await db.query(
    "CREATE TABLE events (id bigint, created_at timestamptz, kind text, amount numeric(12, 2), body jsonb) PARTITION BY RANGE (created_at)",
  );
  await create(db, "PartitionedTable", { name: "events", partitionBy: daily(3) });
  await create(db, "RetentionPolicy", {
    table: { name: "events" },
    keep: "5 days",
    action: "drop",
    undoWindow: "0 seconds",
    archive: { url: `file://${folder}` },
  });

  const times = await compare(3, {
    async "pg_dump -Fc"() {
      await db.query(`CREATE TABLE old PARTITION OF events FOR VALUES FROM ('${day(-30)}') TO ('${day(-29)}');
        INSERT INTO events
        SELECT n, '${day(-30)}'::timestamptz + n * interval '40 ms', 'kind ' || n % 20, n % 100000 / 100.0, jsonb_build_object('user', n % 5000, 'token', md5(n::text))
        FROM generate_series(1, 2000000) n`);
      await db.settle();
      return timed(() =>
        succeed(
          runProcess("/usr/lib/postgresql/15/bin/pg_dump", [
            "-Fc",
            "-t",
            "old",
            "-f",
            path.join(folder, "dump"),
            db.url,
          ]),
        ),
      );
    },
    async "pgpartition maintain"() {
      const { time } = await measureNode({ DATABASE_URL: db.url }, CLI, "maintain");
      assertEqual("the partition", await db.value("SELECT to_regclass('old')"), null);
      return time;
    },
  });
  show(times);
  target("ours / pg_dump", times["pgpartition maintain"] / times["pg_dump -Fc"], "<=", 1);
  fs.rmSync(folder, { recursive: true });
  await db.drop();
}

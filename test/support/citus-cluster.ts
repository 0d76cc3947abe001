import fs from "node:fs";
import path from "node:path";
import pg from "pg";
import { BINARIES } from "./debian-server";
import { startServer } from "./embedded-server";
import { createDatabase } from "./test-database";

const binaries = process.env.PGPARTITION_TEST_CITUS ?? BINARIES;

export const WITHOUT_CITUS = fs.existsSync(path.join(binaries, "lib/citus.so"))
  ? undefined
  : "Citus is not installed: set PGPARTITION_TEST_CITUS to the folder of a PostgreSQL that has it";

const run = async (url: string, ...statements: string[]) => {
  const client = new pg.Client(url);
  await client.connect();
  for (const statement of statements) await client.query(statement);
  await client.end();
};

/** A coordinator and two workers on loopback. The workers keep another time zone and date style. */
export async function startCluster() {
  const start = (settings) =>
    startServer(binaries, {
      settings: {
        shared_preload_libraries: "citus",
        max_prepared_transactions: 100,
        max_worker_processes: 64,
        "citus.shard_count": 4,
        "citus.node_conninfo": "sslmode=disable",
        "citus.enable_statistics_collection": "off",
        "citus.local_hostname": "127.0.0.1",
        "citus.recover_2pc_interval": "1s",
        "citus.node_connection_timeout": "2s",
        ...settings,
      },
      files: { "pg_hba.conf": "host all all 127.0.0.1/32 trust\n" },
    });
  const abroad = { timezone: "Asia/Kolkata", datestyle: "SQL, DMY" };
  const [coordinator, ...workers] = [await start({}), await start(abroad), await start(abroad)];

  return {
    workers,
    stop: () => [coordinator, ...workers].forEach((each) => each.stop()),
    async createDatabase() {
      const db = await createDatabase(coordinator.url);
      const inDatabase = (url) => Object.assign(new URL(url), { pathname: db.name }).href;
      for (const { url } of workers) {
        await run(
          url,
          `CREATE ROLE ${db.owner.name} LOGIN`,
          `CREATE DATABASE ${db.name} OWNER ${db.owner.name}`,
        );
        await run(inDatabase(url), "CREATE EXTENSION citus");
      }
      await run(
        db.superuserUrl,
        "CREATE EXTENSION citus",
        `SELECT citus_set_coordinator_host('127.0.0.1', ${new URL(db.url).port})`,
        ...workers.map(({ url }) => `SELECT citus_add_node('127.0.0.1', ${new URL(url).port})`),
        "CREATE EXTENSION IF NOT EXISTS citus_columnar",
      );
      return { ...db, workerUrls: workers.map(({ url }) => inDatabase(url)) };
    },
  };
}

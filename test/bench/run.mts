import fs from "node:fs";
import os from "node:os";
import { startServer } from "../support/embedded-server";
import { archive, exportSpeed } from "./archive";

import { creation } from "./creation";
import { expiry } from "./expiry";
import { idle } from "./idle";
import { maintenance } from "./maintenance";
import { preview } from "./preview";
import { captureCost, conversion, conversionMemory, drain, rewriteWaits } from "./rewrite";
import { rollup } from "./rollup";
import { scale } from "./scale";

const BENCHMARKS = {
  expiry: ["Worst insert while a partition expires behind a 5 s reader", expiry],
  maintenance: ["One maintenance pass over 200 tables of 51 partitions", maintenance],
  idle: ["A pass over 100 tables of other kinds, with nothing due", idle],
  creation: ["Create 1,000 daily partitions with two indexes", creation],
  preview: ["`pulumi preview` with nothing changed", preview],
  conversion: ["Move 1M rows into monthly partitions, with 10 indexes", conversion],
  drain: ["Move 1M rows out of a default partition, with 2 indexes", drain],
  capture: ["Insert 500,000 rows while a rewrite logs them", captureCost],
  waits: ["Worst write during each use of the rewrite, on 200,000 rows", rewriteWaits],
  memory: ["Convert 10M rows", conversionMemory],
  rollup: ["A pass after 1,000 new rows among 2M, and an insert of 500,000", rollup],
  archive: ["Archive a 5 GB partition to S3", archive],
  export: ["Export, verify and drop 2M rows", exportSpeed],
  scale: ["Many tables, with the default max_locks_per_transaction", scale],
} as const;

function fail(message: string): never {
  console.error(message);
  process.exit(1);
}

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
if (!chosen.every((name) => name in BENCHMARKS))
  fail(`The benchmarks are ${Object.keys(BENCHMARKS).join(", ")}.`);
if (!fs.existsSync("/usr/share/postgresql/15/extension/pg_partman.control"))
  fail("The benchmarks need Debian's postgresql-15-partman. Install it first.");

// Exiting runs the handler that stops the server.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));
const server = await startServer("/usr/lib/postgresql/15", {
  settings: { fsync: "on", shared_buffers: "1GB", max_wal_size: "4GB" },
});
console.log(
  `${os.availableParallelism()} cores of ${os.cpus()[0].model}, Node ${process.version}, PostgreSQL 15. Times are medians.`,
);
for (const name of chosen) {
  const [title, run] = BENCHMARKS[name];
  console.log(`\n${name}: ${title}`);
  await run(server.url);
}
process.exit(0);

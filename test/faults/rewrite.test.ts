import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { startDebianServer } from "../support/debian-server";
import { describeSchema } from "../support/describe-schema";
import { startEmbeddedServer } from "../support/embedded-server";
import { startLedger } from "../support/ledger";
import { remnants, startDumps, startReaders, subscribe, untouchedSql } from "../support/observers";
import { maintainNow } from "../support/resources";
import { buildDirectly, prepareUse, USES } from "../support/rewrite-uses";
import { installStepGate } from "../support/step-gate";
import { createDatabase } from "../support/test-database";

const LOGICAL = { wal_level: "logical", wal_retrieve_retry_interval: "100ms" };
const PATIENT = { lockTimeout: "2 seconds" };

/** The writers push some rows into the past, whose partitions the table that is built directly lacks. */
async function expectAsIfBuiltDirectly(db, server, use, { hasMore }) {
  const direct = await createDatabase(server.url);
  await buildDirectly(direct, use);
  const relevant = (lines) => lines.filter((line) => !line.includes(" grants "));
  const wanted = relevant(await describeSchema(direct, "orders"));
  const tables = new Set(wanted.map((line) => line.split(" ")[0]));
  await maintainNow(db);
  const found = relevant(await describeSchema(db, "orders")).filter((line) =>
    tables.has(line.split(" ")[0]),
  );
  expect([found, await remnants(db), await hasMore()]).toEqual([wanted, [], false]);
}

test.for(Object.entries(USES))("nobody notices %s", async ([, use], context) => {
  const server = await startDebianServer(context, "pg_partman", LOGICAL);
  const db = await createDatabase(server.url);
  const work = await prepareUse(db, use, 3000, PATIENT);
  const counting = untouchedSql(use.from[0].includes("region") ? "region" : "created_at");
  const untouched = Number(await db.value(`SELECT ${counting}`));
  const subscriberIsLevel = await subscribe(db, server.url);
  const [stopReaders, stopDumps, ledger] = [
    await startReaders(db, counting),
    startDumps(db),
    await startLedger(db),
  ];

  await work.change();

  const [{ errors, differing }, read, dumped] = await Promise.all([
    ledger.stop(),
    stopReaders(),
    stopDumps(),
  ]);
  expect({
    errors,
    differing: await differing(),
    read,
    dumped,
    level: await subscriberIsLevel(),
  }).toEqual({
    errors: [],
    differing: 0,
    read: [untouched],
    dumped: [untouched],
    level: true,
  });
  await expectAsIfBuiltDirectly(db, server, use, work);
});

test.for(Object.entries(USES).map(([name, use], at) => [name, use, at] as const))(
  "%s is finished after a kill or a crash in each of its steps",
  async ([, use, at]) => {
    const server = await startEmbeddedServer({ settings: LOGICAL });
    onTestFinished(server.stop);
    const db = await createDatabase(server.url);
    const work = await prepareUse(db, use, 600, PATIENT);
    const subscriberIsLevel = await subscribe(db, server.url);
    const gate = await installStepGate(db);
    let cuts = 0;
    for (; ; cuts += 1) {
      const ledger = await startLedger(db, { lockTimeout: "0" });
      await gate.closeAtNewStep();
      const run = work.change();
      const stopped = await gate.reached(run);
      const step = await gate.stoppedStep();
      await (stopped ? gate.cutConnections(run) : run);
      await gate.open();
      await sleep(20);
      const { errors, differing } = await ledger.stop();
      // A crash empties the log, with the writes that were just made.
      if (stopped && (cuts + at) % 3 === 0) await crash(server, db);
      expect([errors, await differing()]).toEqual([[], 0]);
      if (!stopped) break;
      await gate.letPass(step);
    }
    await gate.remove();
    expect([cuts > 12, await subscriberIsLevel()]).toEqual([true, true]);
    await expectAsIfBuiltDirectly(db, server, use, work);
  },
);

async function crash(server, db) {
  server.restart("immediate");
  // The clients learn of it from their sockets.
  await sleep(50);
  await db.query("SELECT");
}

import fs from "node:fs";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { startEmbeddedServer } from "../../../support/embedded-server";
import { CHECKOUT } from "../../../support/pulumi-project";
import { policyResource, scheduleResource, tableResource } from "../../../support/resources";
import { events, partitionOf, until } from "../../../support/tables";
import { createDatabase } from "../../../support/test-database";
import { startWorker } from "../../../support/worker";
import { INSERT_EVENT, startWriter } from "../../../support/writer";

test("with two workers, one of them killed, and a restart of the server, no insert fails", async () => {
  const server = await startEmbeddedServer();
  onTestFinished(server.stop);
  const db = await createDatabase(server.url);
  const { state } = await tableResource(db).up(
    events({ interval: "2 seconds", premake: 5 }, { defaultPartition: false }),
  );
  await policyResource(db).up({ keep: "4 seconds", undoWindow: "0 seconds" });
  await scheduleResource(db).up({ schedule: "1 second", runner: "worker" });
  const [first, second] = await Promise.all([startWorker(db.url), startWorker(db.url)]);
  const outlastCoverage = async () => {
    const client = await db.connect();
    const end = (await client.query("SELECT highest_bound FROM pgpartition.tables")).rows[0]
      .highest_bound;
    const writer = await startWriter(db, INSERT_EVENT, { lockTimeout: "500ms" });
    await until(
      async () =>
        (await client.query("SELECT FROM events WHERE created_at > $1 LIMIT 1", [end])).rowCount,
    );
    expect((await writer.stop()).errors).toEqual([]);
    return client;
  };
  await until(() =>
    [first, second].some((each) => each.log().some(({ outcome }) => outcome === "changed")),
  );
  await first.kill();
  await outlastCoverage();
  server.restart();
  const client = await outlastCoverage();
  expect(
    (await client.query("SELECT to_regclass($1) AS found", [state.outputs.partitions[3].name]))
      .rows,
  ).toEqual([{ found: null }]);
  expect((await second.stop()).code).toBe(0);
});

test("one worker serves several databases, with metrics for the example's alert rules and a health check", async () => {
  const [one, other] = [await createDatabase(), await createDatabase()];
  for (const db of [one, other]) {
    await tableResource(db).up(events());
    await db.query(`DROP TABLE ${partitionOf(2)}`);
  }
  const worker = await startWorker("", ["--url", one.url, "--url", other.url, "--port", "0"]);
  await until(
    async () =>
      (await one.count("pgpartition.tables WHERE maintained_at IS NOT NULL")) &&
      other.exists(partitionOf(2)),
  );
  const metrics = await (await worker.fetch("/metrics")).text();
  expect(metrics).toMatch(
    new RegExp(
      `^pgpartition_partitions\\{database=".*/${other.name}",table="public.events"\\} 4$`,
      "m",
    ),
  );
  const rules = fs.readFileSync(path.join(CHECKOUT, "examples/monitoring/alert-rules.yml"), "utf8");
  for (const [name] of rules.matchAll(/pgpartition_\w+/g)) expect(metrics).toContain(`\n${name}{`);
  expect((await worker.fetch("/healthz")).status).toBe(200);

  await other.asSuperuser(`ALTER ROLE ${other.owner.name} NOLOGIN;
                           SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pgpartition'`);
  await until(async () => (await worker.fetch("/healthz")).status === 503);
  expect(await (await worker.fetch("/metrics")).text()).toMatch(
    new RegExp(`pgpartition_up.*${other.name}"\\} 0`),
  );
  expect(JSON.stringify(worker.log())).not.toContain(other.owner.password);
});

test("it idles on a standby, and carries on when that is promoted", async () => {
  const server = await startEmbeddedServer();
  onTestFinished(server.stop);
  const db = await createDatabase(server.url);
  await tableResource(db).up(events());
  await db.query(`DROP TABLE ${partitionOf(2)}`);
  server.write("data/standby.signal", "");
  server.restart();
  const worker = await startWorker(db.url);
  expect(worker.log().at(-1).msg).toBe("idle on a standby");
  server.run("pg_ctl", "promote", "--wait", "-D", "data");
  await until(() => worker.log().some(({ outcome }) => outcome === "changed"));
  expect((await (await db.connect()).query(`TABLE ${partitionOf(2)}`)).rowCount).toBe(0);
});

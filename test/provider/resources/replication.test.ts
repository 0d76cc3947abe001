import { expect, onTestFinished, test } from "vitest";
import { maintain } from "../../../provider/engine";
import { startEmbeddedServer } from "../../support/embedded-server";
import { maintainAt, tableResource } from "../../support/resources";
import { events, fillDays, fingerprint, inDays, until } from "../../support/tables";
import { createDatabase } from "../../support/test-database";

test.each([true, false])("logical replication (through the root: %s)", async (viaRoot) => {
  const server = await startEmbeddedServer({ settings: { wal_level: "logical" } });
  onTestFinished(server.stop);
  const [publisher, subscriber] = [
    await createDatabase(server.url),
    await createDatabase(server.url),
  ];
  const args = events({}, { lockTimeout: "3 seconds" });
  const table = await tableResource(publisher).up(args);
  await tableResource(subscriber).up(args);
  await publisher.query(
    `CREATE PUBLICATION feed FOR TABLE events WITH (publish_via_partition_root = ${viaRoot})`,
  );
  await publisher.asSuperuser("SELECT pg_create_logical_replication_slot('feed', 'pgoutput')");
  const source = Object.assign(new URL(server.url), { pathname: publisher.name }).href;
  await subscriber.asSuperuser(
    `CREATE SUBSCRIPTION feed CONNECTION '${source}' PUBLICATION feed WITH (create_slot = false)`,
  );
  onTestFinished(async () => void (await subscriber.asSuperuser("DROP SUBSCRIPTION feed")));
  expect(
    (await table.preview()).warnings.join().includes("publish_via_partition_root = true"),
  ).toBe(!viaRoot);

  await fillDays(publisher, 3, 3);
  await until(async () => (await subscriber.count("events")) === 10);
  for (const db of [subscriber, publisher]) await maintainAt(db, inDays(1));
  const [{ warnings }] = (await maintain({ connection: subscriber.url })).tables;
  expect(warnings.join().includes("ALTER SUBSCRIPTION feed REFRESH PUBLICATION")).toBe(!viaRoot);
  if (!viaRoot) return;
  // The rows that moved on the publisher are deleted and inserted again on the subscriber.
  await fillDays(publisher, 0, 0, 1);
  await until(async () => (await subscriber.count("events WHERE note = '0:1'")) === 1);
  expect(await fingerprint(subscriber)).toBe(await fingerprint(publisher));
});

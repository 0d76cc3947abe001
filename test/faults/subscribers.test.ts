import { pathToFileURL } from "node:url";
import { describe, expect, onTestFinished, test } from "vitest";
import { restore } from "../../provider/engine";
import { installCatalog } from "../../provider/engine/database/install-catalog";
import { withDatabase } from "../../provider/engine/operations/connect";
import { startEmbeddedServer } from "../support/embedded-server";
import { subscribe } from "../support/observers";
import {
  keepAt,
  maintainAt,
  maintainNow,
  policyResource,
  tableResource,
} from "../support/resources";
import { createOrders } from "../support/rewrite-uses";
import { daily, day, inDays, partitionOf } from "../support/tables";
import { temporaryFolder } from "../support/temporary-folder";
import { createDatabase } from "../support/test-database";

const ORDERS = { name: "orders", partitionBy: daily({ start: day(-7) }), lockTimeout: "2 seconds" };
const MERGING = {
  table: { name: "orders" },
  keep: "20 days",
  tiers: [{ after: "2 days", interval: "2 days" }],
};

async function publisher(version: string) {
  const server = await startEmbeddedServer({
    version: version === "as installed" ? undefined : version,
    settings: { wal_level: "logical" },
  });
  onTestFinished(server.stop);
  const db = await createDatabase(server.url);
  const add = (...days) =>
    db.query(
      `INSERT INTO orders (created_at, amount) SELECT now() + d * interval '1 day', 1 FROM unnest('{${days}}'::int[]) d`,
    );
  const partition = async () => {
    await createOrders(db, "", "PARTITION BY RANGE (created_at)");
    await db.query("ALTER TABLE orders REPLICA IDENTITY DEFAULT");
    await tableResource(db).up(ORDERS);
  };
  return { db, url: server.url, add, partition };
}

// The senders of 14 remember what is published, so it is tried beside any other version.
describe.for([...new Set([process.env.PGPARTITION_TEST_VERSION ?? "as installed", "14"])])(
  "on PostgreSQL %s",
  (version) => {
    test.for([
      ["inserts only", "FOR TABLE orders", ", publish = 'insert'"],
      ...(version === "14" ? [] : [["a schema", "FOR TABLES IN SCHEMA public", ""]]),
      ["all tables", "FOR ALL TABLES", ""],
    ])(
      "a subscriber to %s follows a drain, a merge, late rows and an undo of a table with no key",
      async ([, publication, options]) => {
        const { db, url, add, partition } = await publisher(version);
        await partition();
        const isLevel = await subscribe(db, url, publication, options);
        await add(-7, -6, -5, -4, 30);
        const policy = await policyResource(db).up(MERGING);
        await add(-40);
        await maintainNow(db);
        expect([
          await db.count("orders_default"),
          await db.count("orders"),
          await db.exists(partitionOf(30, "orders")),
        ]).toEqual([0, 5, true]);
        await policy.destroy();
        await add(-40, -7, -6, -5, -4, 30, 50);
        expect([await db.count("orders"), await isLevel()]).toEqual([13, true]);
      },
    );

    test("a subscriber follows rows that leave the default partition", async () => {
      const { db, url, add, partition } = await publisher(version);
      await partition();
      const isLevel = await subscribe(db, url, "FOR TABLE orders", ", publish = 'insert, delete'");
      await db.query("ALTER TABLE orders_default REPLICA IDENTITY FULL");
      await add(30);
      await maintainNow(db);
      await add(30, 50);
      expect([await db.count(partitionOf(30, "orders")), await isLevel()]).toEqual([2, true]);
    });

    test("a subscriber gets the writes to a partition that is back from the archive", async () => {
      const { db, url, add, partition } = await publisher(version);
      await partition();
      const isLevel = await subscribe(db, url);
      await add(-7, 0);
      const archive = { url: pathToFileURL(temporaryFolder()).href };
      await policyResource(db).up({
        table: { name: "orders" },
        keep: "3 days",
        undoWindow: "0 seconds",
        archive,
      });
      await maintainNow(db);
      expect(await db.count("orders")).toBe(1);
      await restore({ connection: db.url, table: "orders", partition: partitionOf(-7, "orders") });
      await add(-7);
      expect([await db.count("orders"), await isLevel()]).toEqual([3, true]);
    });

    test("a subscriber to all tables gets the writes to a history that was attached", async () => {
      const { db, url, add } = await publisher(version);
      await createOrders(db, "", "");
      await withDatabase(db.url, installCatalog);
      const isLevel = await subscribe(db, url, "FOR ALL TABLES");
      await add(-7);
      await tableResource(db).up({
        ...ORDERS,
        partitionBy: daily(),
        convert: { method: "attach" },
      });
      await add(-7);
      expect([await db.count("orders_history"), await isLevel()]).toEqual([2, true]);
    });
  },
);

test("on 14, a role that cannot make a publication is told why, and replaces no published partition", async () => {
  const { db, url, add, partition } = await publisher("14");
  await partition();
  const isLevel = await subscribe(db, url);
  await policyResource(db).up(MERGING);
  await db.query(`REVOKE CREATE ON DATABASE ${db.name} FROM ${db.owner.name}`);
  const remedy = `GRANT CREATE ON DATABASE ${db.name} TO ${db.owner.name}`;
  expect((await tableResource(db).preview(ORDERS)).warnings.join()).toContain(remedy);
  await add(-2, -1, 0);
  await expect(maintainAt(db, inDays(4), { schema: "public", name: "orders" })).rejects.toThrow(
    remedy,
  );
  await keepAt(db, inDays(4));
  await expect(db.query("SELECT pgpartition.reset_senders('orders')")).rejects.toThrow(
    /subscribers of public.orders would miss/,
  );
  await add(-2, -1, 0);
  expect([await db.partitions("orders"), await isLevel()]).toEqual([
    expect.arrayContaining([-2, -1, 0].map((days) => partitionOf(days, "orders"))),
    true,
  ]);
});

test("on 14, that role's keeper begins no drain, its restore is refused, and its undo warns", async () => {
  const { db, url, add, partition } = await publisher("14");
  await partition();
  await db.query(
    "ALTER TABLE orders REPLICA IDENTITY FULL; ALTER TABLE orders_default REPLICA IDENTITY FULL",
  );
  const isLevel = await subscribe(db, url);
  await add(-7);
  const policy = await policyResource(db).up({ table: { name: "orders" }, keep: "3 days" });
  await db.query(`REVOKE CREATE ON DATABASE ${db.name} FROM ${db.owner.name}`);
  const remedy = `GRANT CREATE ON DATABASE ${db.name} TO ${db.owner.name}`;
  await expect(
    restore({ connection: db.url, table: "orders", partition: partitionOf(-7, "orders") }),
  ).rejects.toThrow(remedy);
  const looser = { table: { name: "orders" }, keep: "30 days" };
  expect((await policy.preview(looser)).warnings.join()).toContain(remedy);
  await policy.up(looser);

  await add(30);
  await db.query("CALL pgpartition.maintain()");
  await add(30);
  expect([
    await db.count("pgpartition.rewrite"),
    await db.count(partitionOf(30, "orders")),
    await db.count("orders"),
    await isLevel(),
  ]).toEqual([0, 2, 3, true]);
});

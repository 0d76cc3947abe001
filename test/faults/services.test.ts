import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { afterAll, afterEach, expect, test, vi } from "vitest";
import { check, maintain, restore } from "../../provider/engine";
import { startEmbeddedServer } from "../support/embedded-server";
import { requireTool } from "../support/require-tool";
import {
  policyResource,
  rollupResource,
  scheduleResource,
  tableResource,
} from "../support/resources";
import { SERVICE_PROFILES } from "../support/service-profiles";
import {
  ageRetention,
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  fingerprint,
  partitionOf,
} from "../support/tables";
import { temporaryFolder } from "../support/temporary-folder";
import { createDatabase } from "../support/test-database";

let server;
afterAll(() => server?.stop());
afterEach(() => void vi.useRealTimers().unstubAllEnvs());

function startTlsServer(context) {
  const cwd = temporaryFolder();
  const request =
    "req -x509 -newkey rsa:2048 -nodes -subj /CN=server -keyout server.key -out server.crt";
  execFileSync(requireTool(context, "openssl"), request.split(" "), { cwd, stdio: "pipe" });
  const files = ["server.key", "server.crt"].map((name) => [
    name,
    fs.readFileSync(path.join(cwd, name), "utf8"),
  ]);
  return startEmbeddedServer({ settings: { ssl: "on" }, files: Object.fromEntries(files) });
}

test.for(Object.entries(SERVICE_PROFILES))(
  "a table's life under the profile of %s",
  async ([, profile], context) => {
    server ??= await startTlsServer(context);
    const db = await createDatabase(server.url);
    await db.asSuperuser(profile.setUp(db.owner.name, db.name));
    const connection = await profile.connection(context, db);
    const columns = EVENT_COLUMNS.map((each) =>
      each.name === "note" ? { ...each, type: profile.noteType ?? "text" } : each,
    );
    const args = events({ start: day(-4) }, { columns, connection });
    const table = await tableResource(db).up(args);
    await fillDays(db, -4, 0);
    await fillDays(db, 8, 8);
    const rows = await fingerprint(db);

    const indexed = { ...args, indexes: [{ name: "by_note", columns: ["note"] }] };
    const pooled = await profile.pooled?.(context, db);
    if (pooled)
      expect(await table.refusal({ ...indexed, connection: pooled })).toMatch(/transaction pooler/);
    await table.up(indexed);
    await scheduleResource(db).up({ schedule: "@hourly", runner: "worker", connection });
    await rollupResource(db).up({ bucket: "1 day", aggregates: { rows: "count(*)" }, connection });
    const archive = { url: `file://${temporaryFolder()}` };
    const policy = await policyResource(db).up({ keep: "2 days", archive, connection });
    expect(await db.count("events")).toBe(40);
    await policy.up({ keep: "3 days", archive, connection });
    expect(await db.count("events")).toBe(50);

    await ageRetention(db, "2 days");
    expect(
      (await maintain({ connection: pooled ?? connection })).tables.flatMap(
        ({ error }) => error ?? [],
      ),
    ).toEqual([]);
    await db.query("CALL pgpartition.maintain()");
    expect(await db.exists(partitionOf(-4))).toBe(false);
    await restore({ connection, table: "events", partition: partitionOf(-4) });
    expect([await fingerprint(db), await db.value("SELECT sum(rows)::int FROM totals")]).toEqual([
      rows,
      60,
    ]);
    expect([await table.changes(), (await check({ connection })).status]).toEqual([false, "ok"]);
  },
);

import fs from "node:fs";
import path from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { maintain, restore } from "../../../../../provider/engine";
import { policyResource, tableResource } from "../../../../support/resources";
import { day, events, fillDays, partitionOf } from "../../../../support/tables";
import { temporaryFolder } from "../../../../support/temporary-folder";
import { createDatabase } from "../../../../support/test-database";

const LEFT_BEHIND = `SELECT (SELECT count(*) FROM pgpartition.restored_range), (SELECT count(*) FROM pgpartition.expired_partition),
  (SELECT array_agg(a::text) FROM pgpartition.archive a)`;

test.each([
  ["missing", (file) => fs.rmSync(file), /A file of the archive is missing. Put it back/],
  ["empty", (file) => fs.truncateSync(file), /damaged|checksum/],
  ["cut short", (file) => fs.truncateSync(file, 200), /The file is damaged/],
  ["not gzip", (file) => fs.writeFileSync(file, "<html>"), /The file is damaged/],
  [
    "edited",
    (file) => fs.writeFileSync(file, gzipSync(`${gunzipSync(fs.readFileSync(file))}1,2\n`)),
    /does not match the checksum/,
  ],
])(
  "a restore whose file is %s says so, leaves nothing, and works once it is back",
  async (_, damage, message) => {
    const [db, folder] = [await createDatabase(), temporaryFolder()];
    await tableResource(db).up(events({ start: day(-4) }, { lockTimeout: "5 seconds" }));
    await fillDays(db, -4, -4, 100);
    await policyResource(db).up({
      keep: "3 days",
      undoWindow: "0 seconds",
      archive: { url: `file://${folder}` },
    });
    const file = path.join(
      folder,
      fs
        .readdirSync(folder, { recursive: true })
        .map(String)
        .find((name) => name.endsWith(".gz")),
    );
    const whole = fs.readFileSync(file);
    const state = async () => [
      await db.relations(),
      await db.query(`SELECT t::text FROM (${LEFT_BEHIND}) t`),
    ];
    const before = await state();
    const request = { connection: db.url, table: "events", partition: partitionOf(-4) };

    damage(file);
    await expect(restore(request)).rejects.toThrow(message);
    expect(await state()).toEqual(before);
    expect((await maintain({ connection: db.url })).ok).toBe(true);
    fs.writeFileSync(file, whole);
    await restore(request);
    expect(await db.count("events")).toBe(100);
  },
);

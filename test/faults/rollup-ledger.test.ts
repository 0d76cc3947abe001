import fc from "fast-check";
import { pathToFileURL } from "node:url";
import { expect, test, vi } from "vitest";
import { restore } from "../../provider/engine/operations/restore";
import { seeded } from "../support/arbitraries";
import {
  keepAt,
  maintainAt,
  policyResource,
  rollupResource,
  tableResource,
} from "../support/resources";
import { installStepGate } from "../support/step-gate";
import { temporaryFolder } from "../support/temporary-folder";
import { setClock } from "../support/test-clock";
import { createDatabase } from "../support/test-database";

vi.mock("../../provider/engine/inspect/snapshot/read-server", async (original) =>
  (await import("../support/test-clock")).onTestClock(await original()),
);

const HOUR = 3_600_000;
const AGGREGATES = { hits: "count(*)", total: "sum(amount)", most: "max(amount)" };

const runner = fc.constantFrom("engine", "keeper");
const killAfter = fc.option(fc.nat(5), { freq: 2 });
const policy = fc.record({
  keep: fc.constantFrom(12, 30, 60, 200),
  kind: fc.constantFrom("drop", "drop", "archive", "detach"),
  undoHours: fc.constantFrom(0, 0, 20),
});
const does = (weight: number, kind: string, fields = {}) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), ...fields }),
});

const actions = fc.oneof(
  does(5, "write", {
    hours: fc.array(fc.integer({ min: -110, max: 20 }), { minLength: 1, maxLength: 4 }),
  }),
  does(1, "writeCurrent"),
  does(3, "update", { pick: fc.nat(), column: fc.constantFrom("amount", "at", "tenant") }),
  does(2, "delete", { pick: fc.nat() }),
  does(3, "wait", { hours: fc.integer({ min: 5, max: 40 }) }),
  does(4, "run", { runner, killAfter }),
  does(2, "retain", { policy, killAfter }),
  does(2, "restore", { pick: fc.nat(), killAfter }),
  does(1, "regrid", { interval: fc.constantFrom("12 hours", "1 day", "2 days"), killAfter }),
  does(1, "convertTarget", { killAfter }),
  does(1, "redeclare", { withPass: fc.boolean() }),
  does(1, "addAggregate"),
);

const histories = fc.record({
  bucketHours: fc.constantFrom(6, 24, 48),
  policy,
  actions: fc.array(actions, { minLength: 6, maxLength: 10 }),
  lastRunner: runner,
});

/** A source with its rollup, and a ledger of every row that was written and not deleted. */
class World {
  private readonly ledger = new Map();
  private readonly table;
  private readonly rollup;
  private readonly policy;
  private now = Date.now();
  private serial = 0;
  private interval = "1 day";
  private aggregates: object = AGGREGATES;
  /** The table was maintained while no rollup was declared. */
  private hadGap = false;
  /** A sealed `max` cannot follow these. */
  private hadChanges = false;

  constructor(
    private readonly site,
    private readonly history,
  ) {
    [this.table, this.rollup, this.policy] = [tableResource, rollupResource, policyResource].map(
      (resource) => resource(site.db),
    );
  }

  private get db() {
    return this.site.db;
  }

  async begin() {
    await this.db.query(`
      DROP SCHEMA public CASCADE; CREATE SCHEMA public; DELETE FROM pgpartition.managed_table;
      CREATE TABLE events (id int, at timestamptz, tenant text, amount int, PRIMARY KEY (at, id))
        PARTITION BY RANGE (at)`);
    await this.wait({ hours: 0 });
    await this.declareTable();
    await this.write({ hours: [-70, -69, -50, -49, -48, -30, -29, -20, -8, -7, -1] });
    await this.declareRollup();
    await this.retain({ policy: this.history.policy, killAfter: null });
  }

  private declareTable() {
    const partitionBy = { type: "time", column: "at", interval: this.interval, premake: 1 };
    return this.table.up({ partitionBy, reshapeHistory: true, lockTimeout: "10 seconds" });
  }

  private declareRollup() {
    const bucket = { 6: "6 hours", 24: "1 day", 48: "2 days" }[this.history.bucketHours];
    return this.rollup.up({ bucket, groupBy: ["tenant"], aggregates: this.aggregates });
  }

  /** Runs it to its end, or cuts it off in one of its steps. */
  private async attempt(start: () => Promise<unknown>, passes: number | null) {
    const { gate } = this.site;
    if (passes === null) return start();
    await gate.closeAfter(passes);
    const running = start();
    const cut = await gate.reached(running);
    if (cut) await gate.cutConnections(running);
    await gate.open();
    return cut ? undefined : running;
  }

  private async insert(at: Date) {
    const id = (this.serial += 1);
    const row = { id, at, tenant: "ab"[id % 2], amount: (id * 37) % 101 };
    await this.db.query("INSERT INTO events VALUES ($1, $2, $3, $4)", Object.values(row));
    this.ledger.set(id, row);
  }

  async write({ hours }) {
    for (const distance of hours) await this.insert(new Date(this.now + distance * HOUR));
  }

  /** No trigger logs such a row. */
  writeCurrent() {
    return this.insert(new Date());
  }

  private async visibleRow(pick: number) {
    const ids = await this.db.column("SELECT id FROM events ORDER BY 1");
    this.hadChanges = true;
    return ids[pick % ids.length];
  }

  async update({ pick, column }) {
    const value = {
      amount: "(amount + 60) % 101",
      at: "at - interval '17 hours'",
      tenant: "translate(tenant, 'ab', 'ba')",
    }[column];
    const changed = await this.db.query(
      `UPDATE events SET ${column} = ${value} WHERE id = $1 RETURNING *`,
      [await this.visibleRow(pick)],
    );
    for (const row of changed) this.ledger.set(row.id, { ...row, at: new Date(row.at) });
  }

  async delete({ pick }) {
    const id = await this.visibleRow(pick);
    await this.db.query("DELETE FROM events WHERE id = $1", [id]);
    this.ledger.delete(id);
  }

  async wait({ hours }) {
    this.now += hours * HOUR;
    await setClock(this.db, new Date(this.now));
  }

  run(action) {
    const moment = new Date(this.now);
    const byKeeper = async () => {
      const client = await this.db.connect(`${this.db.url}?application_name=pgpartition`);
      await keepAt(client, moment).finally(() => client.end());
    };
    const start = action.runner === "engine" ? () => maintainAt(this.db, moment) : byKeeper;
    return this.attempt(start, action.killAfter);
  }

  retain(action) {
    const { keep, kind, undoHours } = action.policy;
    const args = {
      keep: `${keep} hours`,
      action: kind === "detach" ? kind : "drop",
      undoWindow: `${undoHours} hours`,
      archive: kind === "archive" ? { url: this.site.archive } : undefined,
    };
    return this.attempt(() => this.policy.up(args), action.killAfter);
  }

  async restore(action) {
    const names = await this.db.column(`
      SELECT partition_name FROM pgpartition.partitions WHERE table_name = 'events' AND NOT attached
      UNION SELECT partition_name FROM pgpartition.archive ORDER BY 1`);
    if (names.length === 0) return;
    const partition = names[action.pick % names.length];
    const start = () =>
      restore({ connection: this.db.url, table: "events", partition, keepFor: "10 hours" }).catch(
        (error) => {
          // Another partition may have its range by now.
          if (!["invalid", "conflict", "refused", "missing"].includes(error.code)) throw error;
        },
      );
    await this.attempt(start, action.killAfter);
  }

  regrid(action) {
    this.interval = action.interval;
    return this.attempt(() => this.declareTable(), action.killAfter);
  }

  convertTarget(action) {
    const args = {
      name: "totals",
      partitionBy: { type: "time", column: "bucket", interval: "weekly", premake: 1 },
      convert: { method: "copy" },
      lockTimeout: "10 seconds",
    };
    this.site.target ??= tableResource(this.db);
    return this.attempt(() => this.site.target.up(args), action.killAfter);
  }

  async redeclare({ withPass }) {
    await this.rollup.destroy();
    this.hadGap ||= withPass;
    await this.write({ hours: [-2] });
    if (withPass) await this.run({ runner: "engine", killAfter: null });
    await this.declareRollup();
  }

  async addAggregate() {
    if ("least" in this.aggregates) return;
    await this.db.query("ALTER TABLE totals ADD least int");
    this.aggregates = { ...AGGREGATES, least: "min(amount)" };
    await this.declareRollup();
  }

  /** Returns how many groups there are, and how many of them differ and are reported. */
  async judge() {
    const groups = await this.db.query(
      `WITH written AS (
         SELECT date_bin($2, at, '2001-01-01') AS bucket, tenant, count(*) AS hits,
           sum(amount) AS total, max(amount) AS most, min(amount) AS least
         FROM json_populate_recordset(NULL::events, $1) GROUP BY 1, 2)
       SELECT bucket, tenant, to_jsonb(written) AS written, to_jsonb(totals) AS stored,
         count(*) OVER (PARTITION BY bucket, tenant)::int AS copies,
         ARRAY(SELECT cause FROM pgpartition.inexact_buckets
               WHERE bucket >= from_time AND bucket < to_time) AS causes
       FROM written FULL JOIN totals USING (bucket, tenant)`,
      [JSON.stringify([...this.ledger.values()]), `${this.history.bucketHours} hours`],
    );
    const isOff = ({ written, stored }, column) => {
      const isSum = column === "hits" || column === "total";
      const [right, found] = [written, stored].map((row) => row?.[column] ?? (isSum ? 0 : null));
      return right !== found && !(column === "least" && found === null);
    };
    // A report excuses only what the history can have caused.
    const isExcused = ({ causes }, column) =>
      (this.hadGap && causes.some((cause) => cause !== "added aggregate")) ||
      (this.hadChanges && ["most", "least"].includes(column) && causes.length > 0);
    const columns = Object.keys(this.aggregates);
    expect(
      groups.filter(
        (group) =>
          group.copies > 1 || columns.some((each) => isOff(group, each) && !isExcused(group, each)),
      ),
    ).toEqual([]);
    return [groups.length, groups.filter((row) => columns.some((each) => isOff(row, each))).length];
  }
}

test(
  "through late rows, changes, expiry, restores, rewrites and kills, each bucket equals the ledger's or is reported",
  async () => {
    const db = await createDatabase();
    const gate = await installStepGate(db);
    const tally = { groups: 0, reported: 0 };
    const property = fc.asyncProperty(histories, async (history) => {
      const archive = pathToFileURL(temporaryFolder()).href;
      const world = new World({ db, gate, archive }, history);
      await world.begin();
      for (const [at, action] of history.actions.entries()) {
        await world[action.kind](action).catch((cause) => {
          throw new Error(`Action ${at}, ${action.kind}: ${cause.message}`, { cause });
        });
      }
      await world.run({ runner: history.lastRunner, killAfter: null });
      const [groups, reported] = await world.judge();
      tally.groups += groups;
      tally.reported += reported;
    });
    await fc.assert(property, {
      ...seeded(Number(process.env.PGPARTITION_TEST_RUNS ?? 6)),
      endOnFailure: true,
      includeErrorInReport: true,
    });
    expect(tally.reported / tally.groups).toBeLessThan(0.05);
  },
  process.env.PGPARTITION_TEST_RUNS ? 0 : undefined,
);

import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { unmanage } from "../../provider/engine/operations/unmanage";
import { seeded } from "../support/arbitraries";
import { auditOf, keepAt, maintainAt, policyResource, tableResource } from "../support/resources";
import { RetentionOracle } from "../support/retention-oracle";
import { installStepGate } from "../support/step-gate";
import { setClock } from "../support/test-clock";
import { createDatabase } from "../support/test-database";

vi.mock("../../provider/engine/inspect/snapshot/read-server", async (original) =>
  (await import("../support/test-clock")).onTestClock(await original()),
);

const HOUR = 3_600_000;

const grids = fc.record({
  interval: fc.constantFrom("12 hours", "daily", "2 days", "weekly"),
  timeZone: fc.constantFrom("UTC", "Europe/Berlin", "Asia/Kathmandu"),
  premake: fc.integer({ min: 1, max: 2 }),
});
const offsets = fc.array(fc.integer({ min: -130, max: 50 }), { minLength: 1, maxLength: 4 });
const runners = fc.record({ by: fc.constantFrom("engine", "keeper"), asDeputy: fc.boolean() });
const killAfter = fc.option(fc.nat(4), { freq: 2 });
const policies = fc.record({
  keep: fc.constantFrom(6, 24, 48, 96, 140),
  action: fc.constantFrom("drop", "drop", "drop", "detach"),
  undoHours: fc.constantFrom(24, 24, 24, 0),
});
const does = (weight: number, kind: string, fields = {}) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), ...fields }),
});

const actions = fc.oneof(
  does(2, "write", { offsets }),
  does(2, "upsert", { pick: fc.nat() }),
  does(3, "wait", { hours: fc.integer({ min: 1, max: 40 }) }),
  does(3, "run", { runner: runners }),
  does(1, "race", { runners: fc.array(runners, { minLength: 1, maxLength: 3 }), offsets }),
  does(1, "kill", { runner: runners, after: fc.nat(4) }),
  does(1, "drop connections", { runner: runners, afterMs: fc.nat(120) }),
  does(1, "regrid", { grid: grids, killAfter }),
  does(2, "mistake in the table", { runner: runners, killAfter }),
  does(3, "retain", { policy: policies, killAfter }),
  does(2, "revert"),
  does(2, "lose the policy", { policy: policies, killAfter, ending: fc.boolean() }),
  does(2, "migrate", { change: fc.constantFrom("rename", "widen", "add or drop", "index") }),
  does(1, "delete an owner", { pick: fc.nat() }),
  does(1, "refer", { pick: fc.nat() }),
  does(1, "jump", { runner: runners }),
);

const histories = fc.record({
  kind: fc.constantFrom("plain", "hash below", "list above", "encoded", "integer"),
  linked: fc.boolean(),
  grid: grids,
  actions: fc.array(actions, { minLength: 8, maxLength: 12 }),
});

const RIGHT = { bank: ["a", "b"], misread: false };
const FIRST_POLICY = { keep: 140, action: "drop", undoHours: 24 };

/** A table that migrations own, its program, and the application that writes to it. */
class World {
  readonly oracle: RetentionOracle;
  private readonly table;
  private readonly policy;
  private meaning = RIGHT;
  private grid;
  /** For an integer key: where the application is writing. */
  private head = 1000;
  private strays = -Infinity;
  private serial = 0;
  private valueColumn = "amount";
  private fraction = 0.25;
  private hasExtra = false;
  private notes = 0;
  /** A run was cut off or failed, and may have left a held table half way back. */
  private unfinished = false;
  /** How far the clock last jumped, until a pass has seen it put right. */
  private unseenJump = 0;
  settled = false;

  constructor(
    private readonly site,
    private readonly history,
  ) {
    const newest = ({ now }) => (this.isInteger ? Math.max(this.head + 50, this.strays) : now);
    this.oracle = new RetentionOracle(Date.UTC(2031, 2, 27, 5) / HOUR, newest, RIGHT);
    [this.table, this.policy, this.grid] = [
      tableResource(site.db),
      policyResource(site.db),
      history.grid,
    ];
  }

  private get isInteger() {
    return this.history.kind === "integer";
  }

  private get db() {
    return this.site.db;
  }

  async begin() {
    const { kind, linked } = this.history;
    await this.db.query(`
      DROP SCHEMA public CASCADE; CREATE SCHEMA public; DELETE FROM pgpartition.managed_table;
      CREATE TABLE owners (id int PRIMARY KEY); INSERT INTO owners SELECT generate_series(0, 200);
      CREATE TABLE events (id int, at ${this.keyType}, tenant text, amount numeric(8,2) NOT NULL,
        owner int ${linked ? "REFERENCES owners" : ""}, PRIMARY KEY (id, at, tenant))
        PARTITION BY ${kind === "list above" ? "LIST (tenant)" : "RANGE (at)"};
      CREATE TABLE notes (id int, at ${this.keyType}, tenant text
        ${linked ? ", FOREIGN KEY (id, at, tenant) REFERENCES events ON DELETE CASCADE" : ""})`);
    await this.pass(0);
    await this.table.up(this.declaration());
    await this.write([-120, -100, -70, -60, -40, -30, -10, -5, 0]);
    await this.retain({ policy: FIRST_POLICY, killAfter: null });
    await this.pass(25);
    await this.run({ runner: { by: "engine" } });
  }

  private get keyType() {
    return ["encoded", "integer"].includes(this.history.kind) ? "bigint" : "timestamptz";
  }

  private keyOf(key: number) {
    if (this.isInteger) return key;
    return this.keyType === "bigint" ? Math.round(key * HOUR) : new Date(Math.round(key * HOUR));
  }

  private declaration() {
    const { bank, misread } = this.meaning;
    const time = { type: "time", column: "at", ...this.grid };
    const shops = ["b", "c"].filter((tenant) => !bank.includes(tenant));
    return {
      partitionBy: {
        plain: time,
        "hash below": { ...time, subpartitionBy: { type: "hash", columns: ["id"], modulus: 2 } },
        "list above": {
          type: "list",
          column: "tenant",
          partitions: { bank, shops },
          subpartitionBy: time,
        },
        encoded: { ...time, encoding: misread ? "epoch-microseconds" : "epoch-milliseconds" },
        integer: {
          type: "integer",
          column: "at",
          interval: 24 * this.grid.premake,
          premake: 2,
          start: 850,
        },
      }[this.history.kind],
      lockTimeout: "10 seconds",
    };
  }

  async pass(hours: number) {
    this.oracle.now += hours;
    await setClock(this.db, new Date(this.oracle.now * HOUR));
  }

  private async store(row) {
    const stored = { ...row, value: (this.serial += 1) + this.fraction };
    // A row for a range whose partition is being attached may be turned away. It is then not acknowledged.
    await this.db
      .query(
        `INSERT INTO events (id, at, tenant, owner, ${this.valueColumn}) VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT (id, at, tenant) DO UPDATE SET ${this.valueColumn} = $5, owner = $4`,
        [row.id, this.keyOf(row.key), row.tenant, row.owner, stored.value],
      )
      .then(
        () => this.oracle.rows.set(row.id, stored),
        (error) => expect(error.code).toBe("23514"),
      );
  }

  async write(distances: number[]) {
    for (const distance of distances) {
      const id = this.serial + 1;
      const key = (this.isInteger ? this.head : this.oracle.now) + distance;
      await this.store({ id, key, tenant: "abc"[id % 3], owner: id });
    }
  }

  private pickRow(pick: number) {
    return [...this.oracle.rows.values()][pick % this.oracle.rows.size];
  }

  private start({ by, asDeputy }) {
    const url = asDeputy ? this.site.deputy.url : this.db.url;
    const moment = new Date(this.oracle.now * HOUR);
    if (by === "engine") return maintainAt({ url }, moment);
    return this.db
      .connect(`${url}?application_name=pgpartition`)
      .then((client) => keepAt(client, moment).finally(() => client.end()));
  }

  /** Returns whether it ran to its end. Only rows that are referred to may stop it. */
  private async attempt(start: () => Promise<unknown>, killAfter = null) {
    const { gate } = this.site;
    this.oracle.allow();
    if (killAfter !== null) await gate.closeAfter(killAfter);
    const running = start();
    const cut = killAfter !== null && (await gate.reached(running));
    if (cut) await gate.cutConnections(running);
    if (killAfter !== null) await gate.open();
    const done =
      !cut &&
      (await running.then(
        () => true,
        (error) => {
          if (this.notes === 0 || !/refers to them/.test(error.message)) throw error;
          return false;
        },
      ));
    this.unfinished ||= !done;
    return done;
  }

  async run({ runner }) {
    const done = await this.attempt(() => this.start(runner));
    if (done) this.unseenJump = 0;
    this.settled = done && runner.by === "engine";
    this.unfinished &&= !this.settled;
  }

  private async edit(meaning, killAfter) {
    this.oracle.change(() => this.oracle.meanings.push((this.meaning = meaning)));
    if (await this.attempt(() => this.table.up(this.declaration()), killAfter))
      this.oracle.meanings = [meaning];
  }

  async retain({ policy, killAfter }) {
    const { keep, action, undoHours } = policy;
    const bankKeep = this.history.kind === "list above" ? 160 : undefined;
    const args = {
      keep: this.isInteger ? keep : `${keep} hours`,
      overrides: bankKeep && { bank: `${bankKeep} hours` },
      action,
      undoWindow: `${undoHours} hours`,
    };
    const declared = { ...policy, bankKeep };
    // The table may have been cut off before it could name its partitions.
    if (this.oracle.meanings.length > 1) await this.edit(this.meaning, null);
    this.oracle.change(() => this.oracle.policies.push(declared));
    if (await this.attempt(() => this.policy.up(args), killAfter))
      this.oracle.policies = [declared];
  }

  /** It leaves the program and the state with no delete, after a deployment that may have been killed. */
  private async losePolicy({ ending, ...change }) {
    const { oracle, db } = this;
    await this.retain(change);
    this.policy.state = undefined;
    const named = (await auditOf([this.table])).some((text) =>
      text.includes("the retention policy"),
    );
    if (!named) oracle.policies = [undefined];
    if (!named || !ending) return;
    // What was detached for good stays out, and what awaits its drop comes back.
    const ended = await this.attempt(() =>
      unmanage({ connection: db.url, table: "events", only: "policy" }),
    );
    oracle.policies = ended ? [undefined] : [...oracle.policies, undefined];
  }

  private async migrate(change: string) {
    const column = this.valueColumn;
    if (change === "index") return this.db.query(`CREATE INDEX ON events (${column})`);
    if (change === "rename") this.valueColumn = column === "amount" ? "total" : "amount";
    if (change === "widen") this.fraction = 0.0625;
    if (change === "add or drop") this.hasExtra = !this.hasExtra;
    const clause = {
      rename: `RENAME ${column} TO ${this.valueColumn}`,
      widen: `ALTER ${column} TYPE numeric(12,4)`,
      "add or drop": this.hasExtra ? "ADD extra int NOT NULL DEFAULT 1" : "DROP extra",
    }[change];
    return this.db.query(`ALTER TABLE events ${clause}`);
  }

  private async deleteOwner(row) {
    if (!row || this.unfinished) return;
    this.notes -= (
      await this.db.query("DELETE FROM notes WHERE id = $1 RETURNING id", [row.id])
    ).length;
    const deleted = await this.db.query("DELETE FROM events WHERE id = $1 RETURNING id", [row.id]);
    await this.db.query("DELETE FROM owners WHERE id = $1", [row.owner]);
    if (deleted.length > 0) this.oracle.rows.delete(row.id);
    else row.mayStayOut = true;
  }

  /** The clock or the ids are far off for two passes, and are then put right. */
  private async jump(runner) {
    // Nothing can tell a clock that returns unseen to the same wrong time from one that stayed there.
    const hours = this.unseenJump + 9000;
    this.oracle.change(() => (this.isInteger ? (this.strays = 2e9) : (this.oracle.now += hours)));
    await this.pass(0);
    if (this.isInteger)
      await this.db.query(`INSERT INTO events (id, at, tenant, ${this.valueColumn})
        SELECT -n, 1e9 + n, 'a', 0 FROM generate_series(1, 110) n`);
    for (let passes = 0; passes < 2; passes += 1) await this.run({ runner });
    await this.judge();
    // Under a short limit, the lower of the far-off rows are held themselves.
    if (this.isInteger)
      await this.db.query(
        (await this.tables()).map((table) => `DELETE FROM ${table} WHERE id < 0`).join(";"),
      );
    else await this.pass(-hours);
    [this.strays, this.settled, this.unseenJump] = [-Infinity, false, hours];
    for (const row of this.oracle.rows.values())
      if (row.doomedAt > this.oracle.now) row.doomedAt = undefined;
  }

  async act(action) {
    const { oracle, site, db } = this;
    this.settled = false;
    await this.pass(1 / 3600);
    const row = this.pickRow(action.pick ?? 0);
    switch (action.kind) {
      case "write":
        return this.write(action.offsets);
      case "upsert":
        return row && this.store({ ...row, owner: this.serial + 1 });
      case "wait":
        this.head += action.hours;
        await this.pass(action.hours);
        return this.write([0]);
      case "run":
        return this.run(action);
      case "race":
        oracle.allow();
        this.unfinished = true;
        // A row that arrives between a plan and its step may fail a pass, and the next one carries on.
        await Promise.allSettled([
          ...action.runners.map((each) => this.start(each)),
          this.write(action.offsets),
        ]);
        return oracle.allow();
      case "kill":
        return this.attempt(() => this.start({ ...action.runner, asDeputy: false }), action.after);
      case "drop connections": {
        oracle.allow();
        this.unfinished = true;
        const running = this.start({ ...action.runner, asDeputy: false }).catch(() => undefined);
        await db.query(`SELECT pg_sleep(${action.afterMs / 1000})`);
        return site.gate.cutConnections(running);
      }
      case "regrid":
        this.grid = action.grid;
        return this.edit(this.meaning, action.killAfter);
      case "mistake in the table":
        await this.edit(
          { bank: ["a"], misread: this.history.kind === "encoded" },
          action.killAfter,
        );
        return this.run(action);
      case "retain":
        return this.retain(action);
      case "lose the policy":
        return this.losePolicy(action);
      case "revert":
        await this.edit(RIGHT, null);
        return this.retain({ policy: FIRST_POLICY, killAfter: null });
      case "migrate":
        return this.migrate(action.change);
      case "delete an owner":
        return this.deleteOwner(row);
      case "refer":
        this.notes += (
          await db.query(
            "INSERT INTO notes SELECT id, at, tenant FROM events WHERE id = $1 RETURNING id",
            [row?.id],
          )
        ).length;
        return undefined;
      case "jump":
        return this.jump(action.runner);
    }
  }

  private tables() {
    return this.db.column(
      "SELECT oid::regclass::text FROM pg_class WHERE relkind = 'r' AND relname ~ '^events_'",
    );
  }

  async judge() {
    const entries = (table) =>
      `SELECT r->>'id' || ' ' || coalesce(r->>'amount', r->>'total')::float8 FROM ${table} t, to_jsonb(t) r WHERE t.id > 0`;
    const tables = await this.tables();
    const [shown, stored] = [
      await this.db.column(entries("events")),
      await this.db.column(tables.map(entries).join(" UNION ALL ")),
    ];
    const wrong = this.oracle.judge(shown, stored, this.settled);
    expect(wrong, wrong.join("\n")).toEqual([]);
    expect(await this.db.count("notes")).toBe(this.notes);
  }

  /** With nothing in its way any more, the table comes to rest, and has every row that it should. */
  async end() {
    await this.db.query("DELETE FROM notes");
    this.notes = 0;
    await this.act({ kind: "revert" });
    await this.write([0]);
    await this.run({ runner: { by: "engine" } });
    await this.judge();
    expect((await this.start({ by: "engine", asDeputy: false })).plan.steps).toEqual([]);
    // A row stays in the default partition while its range is detached for good.
    const forGood = await this.db.count("pgpartition.expired_partition WHERE action = 'detach'");
    const kept = [...this.oracle.rows.values()].filter(
      (row) => forGood === 0 && this.oracle.expiring(row).length === 0,
    );
    expect(
      await this.db.column("SELECT id FROM events WHERE tableoid::regclass::text !~ '_default$'"),
    ).toEqual(expect.arrayContaining(kept.filter(({ mayHide }) => !mayHide).map(({ id }) => id)));
    expect(
      await this.db.query(`
        SELECT conname FROM pg_constraint WHERE conname ~ '^pgpartition_' AND pg_partition_root(conrelid) = 'events'::regclass
        UNION ALL SELECT indexrelid::regclass::text FROM pg_index WHERE NOT indisvalid`),
    ).toEqual([]);
  }
}

test(
  "through edits, reverts, lost policies, migrations, upserts, jumps, kills and rivals, no row goes before its time, and each comes back",
  async () => {
    const db = await createDatabase();
    const deputy = await db.createRole();
    await db.asSuperuser(`GRANT ${db.owner.name} TO ${deputy.name}`);
    const site = { db, deputy, gate: await installStepGate(db) };
    const property = fc.asyncProperty(histories, async (history) => {
      const world = new World(site, history);
      await world.begin();
      for (const [at, action] of history.actions.entries()) {
        await world
          .act(action)
          .then(() => world.judge())
          .catch((cause) => {
            throw new Error(`Action ${at}, ${action.kind}: ${cause.message}`, { cause });
          });
      }
      await world.end();
    });
    await fc.assert(property, {
      ...seeded(Number(process.env.PGPARTITION_TEST_RUNS ?? 10)),
      endOnFailure: true,
      includeErrorInReport: true,
    });
  },
  process.env.PGPARTITION_TEST_RUNS ? 0 : undefined,
);

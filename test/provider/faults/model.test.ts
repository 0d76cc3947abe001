import fc from "fast-check";
import { expect, test } from "vitest";
import { seeded } from "../../support/arbitraries";
import { keepAt, maintainAt, policyResource, tableResource } from "../../support/resources";
import { installStepGate } from "../../support/step-gate";
import { createDatabase } from "../../support/test-database";

const HOUR = 3_600_000;

const grids = fc.record({
  interval: fc.constantFrom("8 hours", "12 hours", "daily", "2 days", "weekly"),
  timeZone: fc.constantFrom("UTC", "Europe/Berlin", "Asia/Kathmandu"),
  premake: fc.integer({ min: 1, max: 3 }),
});
const offsets = fc.array(fc.integer({ min: -150, max: 100 }), { minLength: 1, maxLength: 4 });
const runners = fc.constantFrom("engine", "keeper");

const actions = fc.oneof(
  fc.record({ kind: fc.constant("write"), offsets }),
  fc.record({ kind: fc.constant("jump"), hours: fc.integer({ min: 1, max: 90 }) }),
  fc.record({
    kind: fc.constant("run"),
    runners: fc.array(runners, { minLength: 1, maxLength: 3 }),
    offsets,
  }),
  fc.record({ kind: fc.constant("kill"), runner: runners, after: fc.nat(4) }),
  fc.record({ kind: fc.constant("drop connections"), runner: runners, afterMs: fc.nat(120) }),
  fc.record({
    kind: fc.constant("edit"),
    grid: grids,
    indexed: fc.boolean(),
    killAfter: fc.option(fc.nat(4)),
  }),
  fc.record({
    kind: fc.constant("retain"),
    hours: fc.integer({ min: 1, max: 120 }),
    action: fc.constantFrom("drop", "detach"),
    undoWindow: fc.constantFrom("0 seconds", "24 hours"),
    killAfter: fc.option(fc.nat(4)),
  }),
);

const histories = fc.record({
  nesting: fc.constantFrom("none", "hash below", "list above"),
  grid: grids,
  actions: fc.array(actions, { minLength: 8, maxLength: 14 }),
});

function declaration(nesting, grid, indexed) {
  const time = { type: "time", column: "at", ...grid };
  return {
    columns: [
      { name: "id", type: "int" },
      { name: "at", type: "timestamptz" },
    ],
    primaryKey: ["id", "at"],
    indexes: indexed ? [{ name: "by_time", columns: ["at"] }] : [],
    partitionBy: {
      none: time,
      "hash below": { ...time, subpartitionBy: { type: "hash", columns: ["id"], modulus: 2 } },
      "list above": {
        type: "list",
        column: "id",
        partitions: { few: [1, 3, 5, 7] },
        subpartitionBy: time,
      },
    }[nesting],
    lockTimeout: "10 seconds",
  };
}

test(
  "through random edits, jumps, writes, kills and rivals, no row inside retention is lost, and the table converges",
  async () => {
    const db = await createDatabase();
    const gate = await installStepGate(db);
    const property = fc.asyncProperty(histories, async (history) => {
      await db.query(
        "DROP SCHEMA public CASCADE; CREATE SCHEMA public; DELETE FROM pgpartition.managed_table",
      );
      let args = declaration(history.nesting, history.grid, false);
      const [table, policy] = [await tableResource(db).up(args), policyResource(db)];
      // The model: each acknowledged row, and the highest cutoff that any policy has had.
      const written = new Map<number, number>();
      let [now, ids, cutoff, keepMs] = [Date.now(), 0, -Infinity, Infinity];
      let retention;

      const write = async (hours: number[]) => {
        for (const offset of hours) {
          const [id, at] = [(ids += 1), now + offset * HOUR];
          // A row for a range whose partition is being attached may be turned away. It is then not acknowledged.
          await db.query("INSERT INTO events VALUES ($1, $2)", [id, new Date(at)]).then(
            () => written.set(id, at),
            (error) => expect(error.code).toBe("23514"),
          );
        }
      };
      const run = async (runner: string) => {
        if (runner === "engine") return maintainAt(db, new Date(now));
        const client = await db.connect(`${db.url}?application_name=pgpartition`);
        return keepAt(client, new Date(now)).finally(() => client.end());
      };
      const killed = async (after: number, start: () => Promise<unknown>) => {
        await gate.closeAfter(after);
        const running = start();
        if (await gate.reached(running)) await gate.cutConnections(running);
        else await running;
        await gate.open();
      };
      const deploy = (killAfter, start) =>
        killAfter === null ? start() : killed(killAfter, start);

      for (const action of history.actions) {
        if (action.kind === "jump") now += action.hours * HOUR;
        if (action.kind === "retain")
          keepMs =
            action.killAfter === null ? action.hours * HOUR : Math.min(keepMs, action.hours * HOUR);
        cutoff = Math.max(cutoff, Math.max(now, Date.now() + 60_000) - keepMs);
        if (action.kind === "write") await write(action.offsets);
        // A row that arrives between a plan and its step fails the keeper's pass, and the next one carries on.
        if (action.kind === "run")
          await Promise.allSettled([...action.runners.map(run), write(action.offsets)]);
        if (action.kind === "kill") await killed(action.after, () => run(action.runner));
        if (action.kind === "drop connections") {
          const running = run(action.runner).catch(() => undefined);
          await db.query(`SELECT pg_sleep(${action.afterMs / 1000})`);
          await gate.cutConnections(running);
        }
        if (action.kind === "edit") {
          args = declaration(history.nesting, action.grid, action.indexed);
          await deploy(action.killAfter, () => table.up(args));
        }
        if (action.kind === "retain") {
          retention = {
            keep: `${action.hours} hours`,
            action: action.action,
            undoWindow: action.undoWindow,
          };
          await deploy(action.killAfter, () => policy.up(retention));
        }
        const present = await db.column("SELECT id FROM events");
        expect([...written].filter(([id, at]) => at >= cutoff && !present.includes(id))).toEqual(
          [],
        );
        expect(new Set(present).size).toBe(present.length);
      }

      await table.up(args);
      if (retention) await policy.up(retention);
      await run("engine");
      expect((await run("engine")).plan.steps).toEqual([]);
      const kept = [...written].filter(([, at]) => at >= cutoff).map(([id]) => id);
      expect(
        await db.column("SELECT id FROM events WHERE tableoid::regclass::text !~ '_default$'"),
      ).toEqual(expect.arrayContaining(kept));
      expect(
        await db.query(String.raw`
      WITH ranges AS (
        SELECT parent, partition_name, tstzrange(ends[1]::timestamptz, ends[2]::timestamptz) AS span
        FROM pgpartition.partitions, regexp_match(bound, $$FROM \('(.*)'\) TO \('(.*)'\)$$) ends WHERE ends IS NOT NULL)
      SELECT a.partition_name FROM ranges a JOIN ranges b ON a.parent = b.parent AND a.partition_name < b.partition_name AND a.span && b.span
      UNION ALL SELECT conname FROM pg_constraint WHERE conname ~ '^pgpartition_' AND pg_partition_root(conrelid) = 'events'::regclass
      UNION ALL SELECT indexrelid::regclass::text FROM pg_index WHERE NOT indisvalid`),
      ).toEqual([]);
    });
    await fc.assert(property, {
      ...seeded(Number(process.env.PGPARTITION_TEST_RUNS ?? 10)),
      endOnFailure: true,
    });
  },
  process.env.PGPARTITION_TEST_RUNS ? 0 : undefined,
);

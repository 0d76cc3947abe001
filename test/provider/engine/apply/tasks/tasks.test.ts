import { expect, test } from "vitest";
import { check, history } from "../../../../../provider/engine";
import { behindPgBouncer } from "../../../../support/pgbouncer";
import { taskResource } from "../../../../support/resources";
import { until } from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";
import { startWorker } from "../../../../support/worker";

/** What a database or a role may have. Each test runs under them all. */
const ODD_SETTINGS = [
  "DateStyle = 'SQL, DMY'",
  "IntervalStyle = 'iso_8601'",
  "TimeZone = 'Pacific/Chatham'",
  "idle_session_timeout = '2s'",
  "idle_in_transaction_session_timeout = '1s'",
  "default_transaction_isolation = 'repeatable read'",
  "lock_timeout = '1min'",
  "quote_all_identifiers = on",
  "transform_null_equals = on",
  "extra_float_digits = -10",
];

async function queue(flags = [], env = {}) {
  const db = await createDatabase();
  const settings = [...ODD_SETTINGS];
  // PostgreSQL 19 no longer lets this one be switched off.
  if (await db.value("SELECT current_setting('server_version_num')::int < 190000"))
    settings.push("standard_conforming_strings = off");
  await db.query(settings.map((each) => `ALTER ROLE ${db.owner.name} SET ${each}`).join(";"));
  await db.query(
    "CREATE TABLE seen (note text, at timestamptz DEFAULT clock_timestamp(), pid int DEFAULT pg_backend_pid())",
  );
  const worker = await startWorker(db.url, flags, env);
  const add = (columns) =>
    db.value(
      `INSERT INTO pgpartition.task (${Object.keys(columns).map((name) => `"${name}"`)}) VALUES (${Object.keys(columns).map((_, at) => `$${at + 1}`)}) RETURNING id`,
      Object.values(columns),
    );
  const row = async (id) =>
    (await db.query("SELECT * FROM pgpartition.task WHERE id = $1", [id]))[0];
  const reaches = (id, ...states) => until(async () => states.includes((await row(id))?.state));
  const result = async (columns) => {
    const id = await add(columns);
    await reaches(id, "done", "failed", "expired");
    return row(id);
  };
  const drained = () =>
    until(
      async () => (await db.count("pgpartition.task WHERE state IN ('planned', 'running')")) === 0,
    );
  return { db, worker, add, row, reaches, result, drained };
}

test("a task's state, times, output and error are stored and journalled", async () => {
  const { db, result } = await queue();
  const done = await result({
    input: "INSERT INTO seen VALUES ('é'); SELECT note, NULL, 1.50 FROM seen; SELECT true",
  });
  expect(done).toMatchObject({
    state: "done",
    output: "é\t\\N\t1.50\nt",
    error: null,
    start: expect.any(Date),
    stop: expect.any(Date),
  });
  expect(await result({ input: "INSERT INTO seen VALUES ('undone'); SELECT 1 / 0" })).toMatchObject(
    { state: "failed", error: "division by zero (SQLSTATE 22012)" },
  );
  expect((await result({ input: "SELEC" })).error).toMatch(/syntax error/);
  expect((await result({ input: "BEGIN; DELETE FROM seen" })).error).toMatch(
    /left a transaction open/,
  );
  expect(await db.column("SELECT note FROM seen")).toEqual(["é"]);
  expect((await check({ connection: db.url })).findings).toMatchObject([
    { job: "task default", status: "critical", problem: "failed-run" },
  ]);
  expect((await history({ connection: db.url })).runs.at(-1)).toMatchObject({
    task: "default",
    outcome: "succeeded",
    steps: [{ rows: 3 }],
  });

  const { output } = await result({
    input: "SELECT repeat('x', 99) FROM generate_series(1, 200000)",
  });
  expect([output.length, output.slice(-9)]).toEqual([65_536 + 9, "[cut off]"]);
});

test("what cannot run in a transaction runs outside one, and no setting reaches the next task", async () => {
  const { db, result } = await queue(["--concurrency", "1"]);
  for (const input of [
    "SET search_path = public, nowhere; VACUUM seen; CREATE INDEX CONCURRENTLY ON seen (note)",
    "DO $$ BEGIN INSERT INTO seen VALUES ('once'); COMMIT; END $$",
    "SET TRANSACTION READ ONLY; SELECT 1",
  ]) {
    expect(await result({ input })).toMatchObject({ state: "done" });
  }
  expect([await db.count("seen"), (await result({ input: "SHOW search_path" })).output]).toEqual([
    1,
    '"$user", public',
  ]);
});

test("plan, timeout, expiry, cancelling, the parent link and silent successes", async () => {
  const { db, add, row, reaches, result, drained } = await queue();
  const later = await result({ input: "SELECT 1", plan: new Date(Date.now() + 500) });
  expect(later.start >= later.plan).toBe(true);
  expect((await result({ input: "SELECT pg_sleep(60)", timeout: "200 ms" })).error).toMatch(
    /timeout of 200 milliseconds/,
  );
  expect(
    await result({ input: "SELECT 1", plan: "2020-01-01", expires_after: "1 hour" }),
  ).toMatchObject({ state: "expired", start: null });

  const running = await add({
    input: "INSERT INTO seen VALUES ('cancelled'); SELECT pg_sleep(60)",
    repeat: "1 second",
  });
  await reaches(running, "running");
  expect(await db.value("SELECT pgpartition.cancel_task($1)", [running])).toBe(true);
  await until(async () => (await row(running)).stop);
  expect([(await row(running)).state, await db.count("seen")]).toEqual(["cancelled", 0]);

  const parent = await result({
    input:
      "INSERT INTO pgpartition.task (input, delete_silent) VALUES ('SELECT pg_sleep(0)', true), ('SELECT 1', true)",
  });
  await drained();
  expect(
    await db.column("SELECT input FROM pgpartition.task WHERE parent = $1", [parent.id]),
  ).toEqual(["SELECT 1"]);
});

test("repeats keep to their grid, count from the last finish, or follow cron", async () => {
  const { db, add } = await queue();
  await add({
    input: "SELECT 1",
    name: "grid",
    plan: "2020-01-31 00:00:00.25+00",
    repeat: "1 month",
  });
  await add({ input: "SELECT 1 / 0", name: "drift", repeat: "1 hour", drift: true });
  await add({ input: "SELECT 1", name: "cron", cron: "30 4 1 1 *" });
  await until(async () => (await db.count("pgpartition.task WHERE parent IS NOT NULL")) === 3);
  const next = (name, test) =>
    db.value(
      `SELECT ${test} FROM pgpartition.task n JOIN pgpartition.task p ON p.id = n.parent WHERE n.name = '${name}'`,
    );
  expect(
    await next(
      "grid",
      "n.plan = date_trunc('month', n.plan) + interval '1 month -1 day 0.25 s' AND n.plan BETWEEN now() AND now() + interval '32 days'",
    ),
  ).toBe(true);
  expect(await next("drift", "n.plan = p.stop + interval '1 hour'")).toBe(true);
  expect(await next("cron", "n.plan = date_trunc('year', now()) + interval '1 year 4:30'")).toBe(
    true,
  );
});

test("a group's concurrency, priority and pause hold across two workers", async () => {
  const { db, drained } = await queue();
  await startWorker(db.url);
  await db.query(`
    INSERT INTO pgpartition.task (input, "group", concurrency) SELECT 'SELECT pg_sleep(0.4)', 'pair', 2 FROM generate_series(1, 6);
    INSERT INTO pgpartition.task (input, "group", priority, pause) SELECT 'SELECT 1', 'paced', n, '200 ms' FROM generate_series(1, 3) n`);
  await drained();
  expect(
    await db.value(
      `SELECT max((SELECT count(*) FROM pgpartition.task o WHERE o."group" = 'pair' AND t.start BETWEEN o.start AND o.stop)) FROM pgpartition.task t`,
    ),
  ).toBe("2");
  expect(
    await db.query(
      `SELECT priority, start - lag(stop) OVER (ORDER BY start) >= pause AS paused FROM pgpartition.task WHERE "group" = 'paced' ORDER BY start`,
    ),
  ).toEqual([
    { priority: 3, paused: null },
    { priority: 2, paused: true },
    { priority: 1, paused: true },
  ]);
});

test("a remote's credentials stay with the worker, and one connection serves only so many tasks", async () => {
  const other = await createDatabase();
  const { db, add, row, result, drained, worker } = await queue(
    ["--concurrency", "1", "--max-connection-tasks", "2"],
    { PGPARTITION_REMOTE_REPORTS: other.url },
  );
  await db.query(
    "INSERT INTO pgpartition.task (input) SELECT 'INSERT INTO seen DEFAULT VALUES' FROM generate_series(1, 6)",
  );
  await drained();
  expect(await db.column("SELECT count(*) FROM seen GROUP BY pid")).toEqual(["2", "2", "2"]);
  const stranger = await add({ input: "SELECT 1", remote: "unknown", plan: "2020-01-01" });
  expect((await result({ input: "SELECT current_database()", remote: "reports" })).output).toBe(
    other.name,
  );
  expect((await row(stranger)).state).toBe("planned");
  expect((await check({ connection: db.url })).findings[0].problem).toBe("missing-run");
  expect(JSON.stringify([await db.query("TABLE pgpartition.task"), worker.log()])).not.toContain(
    other.owner.password,
  );
});

test.each(["kill", "stop"])(
  "after a worker's %s, its task is run again and takes effect once",
  async (end) => {
    const { db, worker, add, row, reaches } = await queue(["--grace", "100ms"]);
    const gate = await db.connect(db.superuserUrl);
    await gate.query("SELECT pg_advisory_lock(7)");
    const id = await add({
      input: "INSERT INTO seen VALUES ('once'); SELECT pg_advisory_xact_lock(7)",
    });
    await reaches(id, "running");
    const ended = await worker[end]();
    if (end === "stop") expect([ended.code, worker.log().at(-1).msg]).toEqual([0, "stopped"]);
    await startWorker(db.url);
    await until(async () => (await row(id)).attempts === 2);
    await gate.query("SELECT pg_advisory_unlock(7)");
    await reaches(id, "done");
    expect(await db.count("seen")).toBe(1);
  },
);

test("a task that keeps ending its own connection is given up", async () => {
  const { result } = await queue();
  expect((await result({ input: "SELECT pg_terminate_backend(pg_backend_pid())" })).error).toMatch(
    /cut off 5 times/,
  );
});

test("through PgBouncer the worker says that tasks need a direct connection", async (context) => {
  const db = await createDatabase();
  const worker = await startWorker(await behindPgBouncer(context, db));
  expect(worker.log().at(-1).msg).toMatch(/tasks need a direct connection/);
});

test("SqlTask queues once, runs again only when its work changes, and notices a cancelled repeat", async () => {
  const { db, drained } = await queue();
  const once = { sql: "INSERT INTO seen VALUES ('a')" };
  const task = await taskResource(db).up(once);
  await drained();
  // As after a deployment that was killed before Pulumi recorded the resource.
  task.state = undefined;
  await task.up(once);
  await task.up({ ...once, priority: 5 });
  await task.up({ sql: "INSERT INTO seen VALUES ('b')" });
  await drained();
  expect([await db.column("SELECT note FROM seen"), await task.changes()]).toEqual([
    ["a", "b"],
    false,
  ]);

  await task.up({ ...once, at: "2999-01-01", repeat: "@daily" });
  await db.query("SELECT pgpartition.cancel_task(id) FROM pgpartition.task");
  expect((await task.refresh()).foundDrift).toMatch(/queue the task again/);
  await task.up();
  expect(
    await db.column("SELECT plan::text FROM pgpartition.task WHERE state = 'planned'"),
  ).toEqual(["2999-01-02 00:00:00+00"]);
  await task.destroy();
  expect(await db.count("pgpartition.task WHERE state = 'planned'")).toBe(0);
  for (const [args, message] of [
    [{ repeat: "61 * * * *" }, /not a cron schedule/],
    [{ repeat: "5" }, /no unit/],
    [{ drift: true }, /needs repeat/],
    [{ remote: "postgres://u:p@h/d" }, /^remote: must be a name[^@]*$/],
  ]) {
    expect(await task.refusal({ ...once, ...args })).toMatch(message);
  }
});

test("a script means what it would in psql, and one that fails is not tried in a weaker way", async () => {
  const { db, result } = await queue();
  await db.query(`CREATE PROCEDURE inner_one() LANGUAGE plpgsql AS $$ BEGIN INSERT INTO seen VALUES ('called'); COMMIT; END $$;
    CREATE PROCEDURE outer_one() LANGUAGE plpgsql AS $$ BEGIN CALL public.inner_one(); END $$;
    CREATE TABLE parted (n int PRIMARY KEY) PARTITION BY LIST (n)`);
  const write = "INSERT INTO seen VALUES ('no')";
  for (const input of [
    `SET TRANSACTION READ ONLY; ${write}`,
    `BEGIN READ ONLY; ${write}; COMMIT`,
    `SET default_transaction_read_only = on; ${write}`,
    `SELECT 1; SET default_transaction_read_only = on; ${write}`,
  ])
    expect((await result({ input })).error).toMatch(/read-only transaction/);
  expect((await result({ input: "BEGIN; CALL outer_one(); COMMIT" })).error).toMatch(
    /invalid transaction termination/,
  );

  for (const input of [
    "CALL outer_one()",
    "REINDEX TABLE parted",
    `BEGIN; SAVEPOINT one; ${write}; ROLLBACK TO one; COMMIT`,
  ])
    expect(await result({ input })).toMatchObject({ state: "done" });
  expect(
    (
      await result({
        input: "BEGIN ISOLATION LEVEL SERIALIZABLE; SHOW transaction_isolation; COMMIT",
      })
    ).output,
  ).toBe("serializable");
  expect(await db.column("SELECT note FROM seen")).toEqual(["called"]);

  const warnings = async (sql) => (await taskResource(db).preview({ sql })).warnings.join();
  expect([
    await warnings("CALL outer_one()"),
    await warnings("SELECT 1; COMMIT; SELECT 2"),
    await warnings("BEGIN; SELECT 1; COMMIT"),
  ]).toEqual([
    expect.stringMatching(/inner_one may commit, so the task runs at least once/),
    expect.stringMatching(/at least once/),
    "",
  ]);
});

test("a task whose end cannot be recorded backs off, takes no effect, is given up, and blocks no other", async () => {
  const { db, add, row, reaches, result } = await queue(["--concurrency", "1"]);
  await db.query(
    "ALTER TABLE pgpartition.journal_run ADD CHECK (task <> 'cursed' OR outcome IS NULL)",
  );
  const id = await add({
    name: "cursed",
    input: "BEGIN; INSERT INTO seen VALUES ('no'); COMMIT",
    plan: "2020-01-01",
  });
  expect((await result({ input: "SELECT 1" })).state).toBe("done");
  expect((await row(id)).attempts).toBeLessThan(6);
  await reaches(id, "failed");
  expect([await row(id), await db.count("seen")]).toMatchObject([
    { attempts: 6, error: expect.stringMatching(/could not record its end/) },
    0,
  ]);
});

test("check names a task that hangs, and those that wait behind it", async () => {
  const { db, add, reaches } = await queue();
  await (await db.connect(db.superuserUrl)).query("BEGIN; LOCK seen");
  const id = await add({ name: "stuck", input: "DELETE FROM seen", plan: "2020-01-01" });
  await reaches(id, "running");
  await add({ name: "next", input: "SELECT 1", plan: new Date(Date.now() - 3_600_000) });
  await db.query(
    "UPDATE pgpartition.task SET start = start - interval '2 hours' WHERE state = 'running'",
  );
  expect((await check({ connection: db.url })).findings).toMatchObject([
    {
      job: "task next",
      problem: "waiting-task",
      message: expect.stringContaining(`behind task ${id}`),
    },
    { job: "task stuck", problem: "hung-task" },
  ]);
});

test.each([
  "DISCARD ALL",
  "SELECT pg_advisory_unlock_all()",
  "SELECT pg_advisory_unlock_all(), pg_sleep(1.5)",
])(
  "a task that begins with %s is not taken for one that has lost its worker",
  async (releasing) => {
    const { db, result } = await queue();
    const input = `${releasing}; INSERT INTO seen VALUES ('once'); SELECT pg_sleep(1.5)`;
    const { state, attempts } = await result({ input });
    expect([state, attempts, await db.count("seen")]).toEqual(["done", 1, 1]);
  },
);

test("a task that the role's transaction_timeout ends has failed, and the next one runs", async (context) => {
  const { db, result } = await queue();
  if (db.version < 17) context.skip("transaction_timeout is new in PostgreSQL 17");
  const slow = await result({ input: "SET transaction_timeout = '100ms'; SELECT pg_sleep(5)" });
  expect(slow).toMatchObject({
    state: "failed",
    error: expect.stringMatching(/transaction timeout/),
  });
  expect(await result({ input: "SELECT 1" })).toMatchObject({ state: "done" });
});

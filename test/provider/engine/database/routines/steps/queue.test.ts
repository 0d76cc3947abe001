import { expect, test } from "vitest";
import { tableResource } from "../../../../../support/resources";
import { events, until } from "../../../../../support/tables";
import { createDatabase } from "../../../../../support/test-database";

test.each([
  ["run_queue", "done"],
  ["run_whole_queue", "55P03"],
])(
  "under a long budget, %s gives way to a writer that takes two tables in the other order",
  async (routine, outcome) => {
    const db = await createDatabase();
    await tableResource(db).up(events());
    await db.query("CREATE TABLE first (); CREATE TABLE second ()");
    const [writer, runner] = [await db.connect(), await db.connect()];
    await writer.query("BEGIN; INSERT INTO second DEFAULT VALUES");
    let ended = false;
    const running = runner
      .query(
        `SELECT pgpartition.start_lock_budget(30000),
        pgpartition.enqueue('{first,second}', '{LOCK public.first IN SHARE MODE, LOCK public.second IN SHARE MODE}');
      SELECT * FROM pgpartition.${routine}()`,
      )
      .then(
        () => "done",
        ({ code }) => code,
      )
      .finally(() => (ended = true));
    await until(
      async () =>
        ended ||
        (await db.count("pg_locks WHERE relation = 'second'::regclass AND NOT granted")) > 0,
    );
    await writer.query("INSERT INTO first DEFAULT VALUES; COMMIT");
    expect(await running).toBe(outcome);
  },
);

import { expect, test } from "vitest";
import {
  fenceLifetimeMs,
  isWorthFencing,
  moveMs,
  scanMs,
  tablesPerSwap,
  usableBudgetMs,
} from "../../../../../provider/engine/plan/rules/pause";
import { tableResource } from "../../../../support/resources";
import { inSql, inTypeScript } from "../../../../support/rule-twins";
import { events } from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

test("TypeScript and SQL expect the same pauses", async () => {
  const db = await createDatabase();
  await db.query("CREATE TABLE owners (id bigint PRIMARY KEY)");
  await tableResource(db).up(events({}, { lockTimeout: "125 ms" }));
  await db.query(
    "CREATE INDEX ON events (note); ALTER TABLE events ADD FOREIGN KEY (id) REFERENCES owners",
  );
  const now = new Date();
  const expected = await inTypeScript(db, now, ({ relation, timeouts }) =>
    [
      usableBudgetMs(timeouts),
      scanMs(2 ** 30),
      moveMs(0, relation),
      moveMs(70_000, relation),
      fenceLifetimeMs(30),
      Number(isWorthFencing(21, timeouts)),
      Number(isWorthFencing(22, timeouts)),
      tablesPerSwap(relation, timeouts),
    ].map(Math.round),
  );
  expect(expected.events).toEqual(["87", "2684", "0", "1474", "2150", "0", "1", "44"]);
  expect(
    await inSql(
      db,
      now,
      `ARRAY[
    pgpartition.lock_budget_of(managed), round(pgpartition.scan_ms(1073741824)),
    pgpartition.move_ms(0, level.relation, 0), round(pgpartition.move_ms(70000, level.relation, 0)),
    pgpartition.fence_lifetime_ms(30),
    pgpartition.is_worth_fencing(21, 87)::int, pgpartition.is_worth_fencing(22, 87)::int,
    pgpartition.tables_per_swap(level.relation, 87)]`,
    ),
  ).toEqual(expected);
});

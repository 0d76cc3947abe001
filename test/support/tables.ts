import { setTimeout as sleep } from "node:timers/promises";

const DAY_MS = 86_400_000;

export const inDays = (days: number) => new Date(Date.now() + days * DAY_MS);
export const day = (days: number) => inDays(days).toISOString().slice(0, 10);
export const partitionOf = (days: number, table = "events") =>
  `${table}_p${day(days).replaceAll("-", "")}`;

/** Daily partitions are counted from today, so a test must not straddle midnight. */
export async function clearOfMidnight() {
  const left = DAY_MS - (Date.now() % DAY_MS);
  if (left < 150_000) await sleep(left + 1000);
}

export const EVENT_COLUMNS = [
  { name: "id", type: "bigint", identity: "always" },
  { name: "created_at", type: "timestamptz", notNull: true, default: "now()" },
  { name: "note", type: "text" },
];

export const daily = (layout = {}) => ({
  type: "time",
  column: "created_at",
  interval: "1 day",
  premake: 2,
  ...layout,
});

/** The arguments of a daily table; `layout` and `rest` override parts of them. */
export const events = (layout = {}, rest = {}) => ({
  columns: EVENT_COLUMNS,
  primaryKey: ["id", "created_at"],
  partitionBy: daily(layout),
  ...rest,
});

/** Listed by `note`, with days below each partition. */
export const tenants = (partitions, rest = {}) => ({
  columns: EVENT_COLUMNS,
  partitionBy: {
    type: "list",
    column: "note",
    partitions,
    subpartitionBy: daily({ start: day(-2) }),
  },
  ...rest,
});

export const ids = (layout = {}, type = "bigint") => ({
  name: "ids",
  columns: [{ name: "id", type, notNull: true }],
  partitionBy: { type: "integer", column: "id", interval: 1000, premake: 2, ...layout },
});

/** Inserts `perDay` rows into each day from `from` to `to` days ahead. */
export function fillDays(db, from: number, to: number, perDay = 10, table = "events") {
  return db.query(
    `INSERT INTO ${table} (created_at, note)
     SELECT date_trunc('day', now()) + d * interval '1 day' + n * interval '1 millisecond', d || ':' || n
       FROM generate_series(${from}, ${to}) d, generate_series(1, ${perDay}) n`,
  );
}

export const fingerprint = (db, table = "events") =>
  db.value(
    `SELECT count(*) || ' ' || md5(string_agg(t::text, '' ORDER BY t::text)) FROM ${table} t`,
  );

/** Makes it look as if everything that retention has done so far happened earlier. */
export function ageRetention(db, interval: string) {
  return db.query(
    `UPDATE pgpartition.expired_partition SET expired_at = expired_at - interval '${interval}';
     UPDATE pgpartition.managed_table SET tightened_at = tightened_at - interval '${interval}'`,
  );
}

export async function until(condition: () => unknown, seconds = 120) {
  for (let tries = 0; !(await condition()); tries += 1) {
    if (tries === 50 * seconds) throw new Error(`Still not true: ${condition}`);
    await sleep(20);
  }
}

import fc from "fast-check";
import { roughMilliseconds } from "../../provider/engine/model/keys/duration";
import { parseInterval } from "../../provider/engine/model/spec/interval";
import { parsePolicySpec } from "../../provider/engine/model/spec/policy-spec";
import { parseTableSpec } from "../../provider/engine/model/spec/table-spec";
import { dayIntervals, intervals, moments, names, zones } from "./arbitraries";

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });

const widths = (min, max) =>
  fc.integer({ min: min * 10, max: max * 10 }).map((tenths) => tenths / 10);

const VALUE_OF = {
  date: "$1::timestamptz::date",
  timestamp: "$1::timestamptz::timestamp",
  timestamptz: "$1::timestamptz",
  bigint: "extract(epoch FROM $1::timestamptz) * 1000",
  uuid: "(lpad(to_hex(greatest(0, extract(epoch FROM $1::timestamptz) * 1000)::bigint), 12, '0') || '70008000000000000000')::uuid",
};

/** Lengths are counted in partitions, and positions from the first run. */
export const histories = fc.record({
  key: fc.oneof(
    fc.record({
      type: fc.constantFrom("timestamptz", "timestamp", "bigint"),
      interval: intervals,
      timeZone: zones,
    }),
    fc.record({ type: fc.constant("date"), interval: dayIntervals, timeZone: zones }),
    fc.record({
      type: fc.constant("uuid"),
      interval: fc.constantFrom("hourly", "weekly"),
      timeZone: zones,
    }),
    fc.record({ type: fc.constant("integer"), interval: fc.integer({ min: 1, max: 5000 }) }),
  ),
  nesting: fc.constantFrom("none", "none", "hash below", "list below", "list above"),
  first: moments.filter((moment) => moment.getFullYear() > 1975),
  premake: fc.integer({ min: 0, max: 3 }),
  premakeAsDuration: fc.boolean(),
  start: maybe(widths(-3, 1)),
  sized: fc.boolean(),
  defaultPartition: fc.boolean(),
  partitionName: fc.oneof(
    fc.constantFrom(undefined, "{table}_{iyyy}_{iw}_{q}", "{mm}{dd}{hh}{mi}{ss}_{parent}"),
    names.map((name) => `${name.replace(/[{}]/g, "")}{parent}{suffix}`),
  ),
  policy: maybe(
    fc.record({
      keep: widths(0.5, 4),
      keepPartitions: maybe(fc.integer({ min: 1, max: 4 })),
      maxSize: maybe(fc.constantFrom("40 kB", "100 kB")),
      hold: maybe(widths(-3, 2)),
      action: fc.constantFrom("drop", "detach"),
    }),
  ),
  runs: fc.array(
    fc.record({ after: widths(0, 4), rows: fc.array(widths(-8, 8), { maxLength: 3 }) }),
    { minLength: 1, maxLength: 3 },
  ),
});

export async function declarationOf({
  key: { type, ...cut },
  nesting,
  first,
  premake,
  premakeAsDuration,
  start,
  sized,
  policy,
  ...rest
}) {
  const integer = type === "integer";
  const width = integer ? cut.interval : roughMilliseconds(parseInterval(cut.interval));
  const at = (position) =>
    integer
      ? Math.round(position * width)
      : new Date(first.getTime() + position * width).toISOString();
  const length = (count) =>
    integer
      ? Math.ceil(count * width)
      : width > 864e5
        ? `${Math.ceil((count * width) / 864e5)} days`
        : `${Math.ceil((count * width) / 1000)} seconds`;
  const rolling = {
    ...cut,
    type: integer ? "integer" : "time",
    column: "k",
    start: start === undefined ? undefined : at(start),
    premake: premakeAsDuration && !integer ? length(premake) : premake,
    encoding: { bigint: "epoch-milliseconds", uuid: "uuidv7" }[type],
    targetSize:
      sized && !integer && width < 30 * 864e5
        ? { size: "64 kB", minInterval: cut.interval, maxInterval: length(5) }
        : undefined,
  };
  const list = { type: "list", column: "tenant", partitions: { a: ["a"] } };
  const below = {
    "hash below": { type: "hash", columns: ["tenant"], modulus: 2 },
    "list below": list,
  }[nesting];
  const partitionBy =
    nesting === "list above"
      ? { ...list, subpartitionBy: rolling }
      : { ...rolling, subpartitionBy: below };
  const { defaultPartition, partitionName } = rest;
  const partitionTemplate = {
    storage: { fillfactor: 90, autovacuum_enabled: false },
    indexes: [{ name: "k", columns: ["k"] }],
  };
  const { hold, keep, ...limits } = policy ?? {};
  return {
    at,
    clock: (position) => (integer ? first : new Date(at(position))),
    value: VALUE_OF[type] ?? "$1::int",
    ddl: `CREATE TABLE events (k ${type}, tenant text DEFAULT 'a') PARTITION BY ${
      nesting === "list above"
        ? "LIST (tenant); CREATE TABLE events_a PARTITION OF events FOR VALUES IN ('a') PARTITION BY"
        : ""
    } RANGE (k); ${defaultPartition ? `CREATE TABLE rest PARTITION OF events${nesting === "list above" ? "_a" : ""} DEFAULT WITH (autovacuum_enabled = false)` : ""}`,
    spec: await parseTableSpec({
      name: "events",
      partitionBy,
      defaultPartition,
      partitionName,
      partitionTemplate,
      lockTimeout: "5 seconds",
    }),
    policy:
      policy &&
      parsePolicySpec({
        table: { name: "events" },
        ...limits,
        keep: length(keep),
        holds: hold === undefined ? [] : [{ from: at(hold), to: at(hold + 1) }],
        undoWindow: "0 seconds",
      }).policy,
  };
}

/** Node and PostgreSQL each bring their own zone rules, which may be of different years. */
export async function agreeOnZone(db, timeZone = "UTC", clock) {
  const moments = [
    new Date("2001-01-01"),
    ...Array.from({ length: 80 }, (_, at) => clock(at / 2 - 14)),
  ];
  const readings = await db.column(
    "SELECT to_char(moment AT TIME ZONE $1, 'YYYY-MM-DD HH24:MI:SS') FROM unnest($2::timestamptz[]) moment",
    [timeZone, moments],
  );
  return moments.every(
    (moment, at) => moment.toLocaleString("sv-SE", { timeZone }) === readings[at],
  );
}

/** Starts a database that has the catalog afresh, with only this table. */
export async function resetTo(db, { ddl, spec, policy }) {
  await db.query(
    `DROP SCHEMA public CASCADE; CREATE SCHEMA public; DELETE FROM pgpartition.managed_table; ${ddl}`,
  );
  await db.query(
    "INSERT INTO pgpartition.managed_table (schema_name, table_name, spec, policy) VALUES ('public', 'events', $1, $2)",
    [spec, policy],
  );
}

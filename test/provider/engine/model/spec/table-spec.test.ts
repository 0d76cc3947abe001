import { expect, test } from "vitest";
import { parseTableSpec } from "../../../../../provider/engine/model/spec/table-spec";
import { daily, EVENT_COLUMNS, events, ids } from "../../../../support/tables";

const parse = (args) => parseTableSpec({ name: "events", ...args });
const withColumn = (column) =>
  events({}, { columns: [...EVENT_COLUMNS, { name: "x", type: "int", ...column }] });
const withIndex = (index) => events({}, { indexes: [{ name: "i", columns: ["note"], ...index }] });

test("fills in the defaults of each mode", async () => {
  const layout = { type: "time", column: "created_at", interval: "daily" };
  expect(await parse({ partitionBy: layout, schema: null })).toMatchObject({
    table: { schema: "public", name: "events" },
    layout: {
      ...layout,
      interval: { months: 0, days: 1, milliseconds: 0 },
      premake: 4,
      timeZone: "UTC",
    },
    defaultPartition: true,
    onDelete: "keep",
    lockTimeoutMs: 50,
    retryTimeoutMs: 60_000,
  });
  expect((await parse(events())).onDelete).toBe("drop-if-empty");
});

test.each([
  [events({}, { primarykey: [] }), /^unknown key "primarykey". Did you mean "primaryKey"/],
  [
    events({ intervall: "1 day" }),
    /^partitionBy: unknown key "intervall". Did you mean "interval"/,
  ],
  [
    withColumn({ nullable: true }),
    /^columns\[3\]: unknown key "nullable". The keys are name, type/,
  ],
  [{}, /^partitionBy: is required/],
  [events({ type: "date" }), /^partitionBy.type: must be "time"/],
  [events({ interval: undefined }), /^partitionBy.interval: is required/],
  [events({ interval: 7 }), /^partitionBy.interval: "7" has no unit/],
  [events({ premake: "4" }), /^partitionBy.premake: "4" has no unit/],
  [events({ premake: 1.5 }), /whole number of partitions/],
  [events({ premake: 20_000 }), /limit of 10,000/],
  [events({ start: "01/02/2026" }), /^partitionBy.start: .* is not a date/],
  [events({ start: "2026-02-30" }), /is not a date/],
  [events({ start: {} }), /^partitionBy.start: must be a string/],
  [events({ timeZone: "Europe/Berlln" }), /Did you mean "Europe\/Berlin"/],
  [events({ timeZone: "+02:00" }), /is not a time zone/],
  [
    events({ column: "createdAt" }),
    /^partitionBy.column: there is no column "createdAt". Did you mean "created_at"/,
  ],
  [
    events({}, { primaryKey: ["id"] }),
    /must include the partition key "created_at".*id alone will not be unique/,
  ],
  [events({}, { name: "é".repeat(32) }), /^name: is longer than PostgreSQL's limit/],
  [events({}, { name: "a\0b" }), /^name: holds a NUL/],
  [events({}, { schema: "pgpartition" }), /^schema: is reserved/],
  [events({}, { onDelete: "delete" }), /^onDelete: must be "drop-if-empty" or "keep" or "drop"/],
  [events({}, { lockTimeout: 50 }), /^lockTimeout: "50" has no unit/],
  [events({}, { defaultPartition: "false" }), /^defaultPartition: must be a boolean/],
  [{ partitionBy: daily(), primaryKey: ["id"] }, /^primaryKey: needs columns/],
  [ids({ interval: 0 }), /must be 1 or more/],
  [ids({ interval: 2 ** 60 }), /Write it as a string/],
  [ids({ interval: "1 day" }), /not a whole number/],
  [ids({ start: "9223372036854775808" }), /does not fit in 64 bits/],
  [withColumn({ name: "id" }), /"id" is used twice/],
  [withColumn({ default: "1", identity: "always" }), /both default and identity/],
  [withColumn({ default: "pending" }), /add single quotes: "'pending'"/],
  [withColumn({ generated: "idd + 1" }), /no column "idd"/],
  [withIndex({ unique: true }), /must include the partition key/],
  [withIndex({ columns: ["notes DESC"] }), /no column "notes"/],
  [withIndex({ where: "kind = 1" }), /no column "kind"/],
  [
    events(
      {},
      { columns: Array.from({ length: 1601 }, (_, n) => ({ name: `c${n}`, type: "int" })) },
    ),
    /limit of 1,600 columns/,
  ],
])("refuses bad arguments %#: $1", async (args, message) => {
  await expect(parse(args)).rejects.toThrow(message);
});

test("reports every problem at once", async () => {
  const args = events({ interval: "1m", premake: -1 }, { onDelete: "no" });
  const error = await parse(args).catch((thrown) => thrown);
  expect(error.message.split("\n")).toHaveLength(3);
});

test.each([
  withColumn({ type: "int, y int" }),
  withColumn({ type: "int not null" }),
  withColumn({ type: "int); DROP TABLE t; --" }),
  withColumn({ type: "int) --" }),
  withColumn({ type: "int), CAST(1 AS int" }),
  withColumn({ default: "1); DROP TABLE t; SELECT (1" }),
  withColumn({ default: "1) NOT VALID, ADD CHECK (true" }),
  withColumn({ default: "1 /* open */" }),
  withColumn({ default: "(SELECT 1)" }),
  withColumn({ default: "'open" }),
  withIndex({ columns: ["id, note"] }),
  withIndex({ columns: ["id) WHERE (true"] }),
  withIndex({ where: "true; DROP TABLE t" }),
])("a field that is SQL must be that one thing %#", async (args) => {
  await expect(parse(args)).rejects.toThrow(/is not one SQL (type|expression|index column)/);
});

test.each([
  withColumn({ type: "numeric(12, 2)[]", default: "ARRAY[1, 2]" }),
  withColumn({ type: "text", default: "'); -- /* é' || $x$)$x$" }),
  withColumn({ default: 0 }),
  withIndex({ columns: ["lower(note) text_pattern_ops", "created_at DESC"], unique: true }),
])("accepts SQL that only looks dangerous %#", async (args) => {
  await expect(parse(args)).resolves.toHaveProperty("shape");
});

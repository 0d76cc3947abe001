import { daily, day, EVENT_COLUMNS } from "../../../../support/tables";

const COLUMNS = [
  ...EVENT_COLUMNS,
  { name: "tenant", type: "text", notNull: true, default: "'de'" },
  { name: "user_id", type: "int", default: 1 },
  { name: "code", type: "varchar(10)", default: "'x'" },
];

const history = (layout = {}) => daily({ start: day(-2), ...layout });
const tenants = (partitions, rest = {}) => ({
  type: "list",
  column: "tenant",
  partitions,
  ...rest,
});
const hashed = { type: "hash", columns: ["id"], modulus: 2 };
const ranges = (...ends) => ({
  type: "range",
  columns: ["tenant"],
  partitions: ends.map(([name, from, to]) => ({ name, from, to })),
});
const withColumn = (name, change) => ({
  columns: COLUMNS.map((each) => (each.name === name ? { ...each, ...change } : each)),
});
const plus = (column) => ({ columns: [...COLUMNS, column] });
const index = (rest = {}) => ({ indexes: [{ name: "by_user", columns: ["user_id"], ...rest }] });
const check = (expression) => ({ checks: [{ name: "sane", expression }] });
const key = (rest = {}) => ({
  foreignKeys: [
    {
      name: "of_user",
      columns: ["user_id"],
      references: { table: "users", columns: ["id"] },
      ...rest,
    },
  ],
});
const NESTED = {
  partitionBy: tenants(
    { eu: ["de", "fr"], us: ["us"] },
    { subpartitionBy: history({ premake: 1 }) },
  ),
};

export const BASE = { columns: COLUMNS, partitionBy: history(), lockTimeout: "3 seconds" };

/**
 * Each is a title, what A and B set beyond `BASE`, and words of the preview. With `history`, the
 * partitions that existed before the future began are expected to differ from those of B alone.
 */
export const CHANGES = [
  [
    "add a column",
    {},
    plus({ name: "score", type: "int", notNull: true, default: 0, comment: "so far" }),
    "add the column score",
  ],
  [
    "rename a column",
    index(),
    {
      ...withColumn("user_id", { name: "Who", renamedFrom: "user_id" }),
      ...index({ columns: ["Who"] }),
    },
    /^[^\n]*: rename the column user_id to "Who"\n/,
  ],
  [
    "rename the key",
    {},
    {
      ...withColumn("created_at", { name: "at", renamedFrom: "created_at" }),
      partitionBy: history({ column: "at", premake: 3 }),
    },
    "create 1 partition",
  ],
  [
    "drop a column",
    index(),
    { columns: COLUMNS.filter(({ name }) => name !== "user_id"), allowDataLoss: ["user_id"] },
    "column user_id DROPPED FOR GOOD",
  ],
  ["change a default", {}, withColumn("user_id", { default: 2 }), "change the default of user_id"],
  ["drop a default", {}, withColumn("code", { default: undefined }), "DROP DEFAULT"],
  ["set NOT NULL", {}, withColumn("user_id", { notNull: true }), "forbid NULL in user_id"],
  ["drop NOT NULL", withColumn("user_id", { notNull: true }), {}, "allow NULL in user_id"],
  ["widen a type", {}, withColumn("code", { type: "varchar(20)" }), "change the type of code"],
  [
    "change an identity",
    {},
    withColumn("id", { identity: "by default" }),
    "change the identity of id",
  ],
  ["add a check", {}, check("user_id IN (1, 2)"), "add the check sane"],
  ["change a check", check("user_id > 0"), check("user_id > -1"), "change the check sane"],
  ["drop a check", check("user_id > 0"), {}, "drop the check sane"],
  ["add a foreign key", {}, key(), "add the foreign key of_user"],
  ["add a foreign key, nested", NESTED, { ...NESTED, ...key() }, "add the foreign key of_user"],
  ["change a foreign key", key(), key({ onDelete: "cascade" }), "change the foreign key of_user"],
  ["drop a foreign key", key(), {}, "drop the foreign key of_user"],
  [
    "add a primary key",
    {},
    { primaryKey: ["id", "created_at"] },
    "make (id, created_at) the primary key",
  ],
  [
    "change the primary key",
    { primaryKey: ["id", "created_at"] },
    { primaryKey: ["created_at", "id"] },
    "the primary key",
  ],
  ["drop the primary key", { primaryKey: ["id", "created_at"] }, {}, "drop the primary key"],
  [
    "add an index",
    {},
    index({
      columns: ["lower(code) text_pattern_ops", "user_id DESC"],
      include: ["note"],
      where: "tenant IN ('de', 'fr')",
    }),
    "CREATE INDEX CONCURRENTLY",
  ],
  ["add an index, nested", NESTED, { ...NESTED, ...index() }, "add the index by_user"],
  ["change an index", index(), index({ using: "hash" }), "change the index by_user"],
  [
    "rename an index",
    index(),
    index({ name: "by_person" }),
    "rename the index by_user to by_person",
  ],
  ["drop an index", index(), {}, "drop the index by_user"],

  [
    "widen the interval",
    {},
    { partitionBy: history({ interval: "monthly" }) },
    "create",
    "history",
  ],
  [
    "narrow the interval",
    {},
    { partitionBy: history({ interval: "12 hours", premake: 4 }) },
    "of the old layout",
    "history",
  ],
  [
    "change the zone",
    {},
    { partitionBy: history({ timeZone: "Asia/Tokyo", premake: 3 }) },
    "of the old layout",
    "history",
  ],
  [
    "change the interval, with no default",
    { defaultPartition: false },
    { defaultPartition: false, partitionBy: history({ interval: "weekly" }) },
    "create",
    "history",
  ],
  [
    "change the interval, nested",
    NESTED,
    { partitionBy: { ...NESTED.partitionBy, subpartitionBy: history({ interval: "weekly" }) } },
    "create",
    "history",
  ],
  [
    "divide future partitions",
    {},
    { partitionBy: history({ subpartitionBy: hashed }) },
    "PARTITION BY HASH (id)",
    "history",
  ],
  [
    "name future partitions",
    {},
    { partitionSchema: "parts", partitionName: "{table}_{yyyy}_{mm}_{dd}" },
    "create the schema parts",
    "history",
  ],
  ["add the default partition", { defaultPartition: false }, {}, "create the default partition"],
  ["drop the default partition", {}, { defaultPartition: false }, "drop the empty partition"],

  [
    "add a list partition",
    { partitionBy: tenants({ eu: ["de", "fr"] }) },
    { partitionBy: tenants({ eu: ["de", "fr"], us: ["us"] }) },
    "take_rows",
  ],
  [
    "add a list partition, nested",
    { partitionBy: { ...NESTED.partitionBy, partitions: { eu: ["de", "fr"] } } },
    NESTED,
    "create 1 partition",
  ],
  [
    "add a list value",
    { partitionBy: tenants({ eu: ["de"] }) },
    { partitionBy: tenants({ eu: ["de", "fr"] }) },
    "change the keys of public.events_eu",
  ],
  [
    "add a list value, nested",
    { partitionBy: { ...NESTED.partitionBy, partitions: { eu: ["de"], us: ["us"] } } },
    NESTED,
    "change the keys",
  ],
  [
    "remove a list value",
    { partitionBy: tenants({ eu: ["de", "fr"] }) },
    { partitionBy: tenants({ eu: ["de"] }) },
    "change the keys",
  ],
  [
    "remove an empty list partition",
    { partitionBy: tenants({ eu: ["de"], asia: ["jp"] }) },
    { partitionBy: tenants({ eu: ["de"] }) },
    "drop the empty partition",
  ],
  [
    "move a list value",
    { defaultPartition: false, partitionBy: tenants({ eu: ["de", "fr"], us: ["us"] }) },
    { defaultPartition: false, partitionBy: tenants({ eu: ["de"], us: ["fr", "us"] }) },
    "change the keys",
  ],
  [
    "split a list partition",
    { partitionBy: tenants({ eu: ["de", "fr"] }) },
    { partitionBy: tenants({ eu: ["de"], fr: ["fr"] }) },
    "change the keys",
  ],
  [
    "merge list partitions",
    { ...key(), partitionBy: tenants({ eu: ["de"], fr: ["fr"] }) },
    { ...key(), partitionBy: tenants({ eu: ["de", "fr"] }) },
    "drop_table('public.events_fr', 'empty')",
  ],
  [
    "add a range",
    { partitionBy: ranges(["low", "MINVALUE", "e"]) },
    { partitionBy: ranges(["low", "MINVALUE", "e"], ["high", "e", "MAXVALUE"]) },
    "create 1 partition",
  ],
  [
    "move the end of a range",
    { partitionBy: ranges(["low", "a", "e"], ["high", "e", "z"]) },
    { partitionBy: ranges(["low", "a", "m"], ["high", "m", "z"]) },
    "change the keys",
  ],

  [
    "set storage parameters",
    { partitionTemplate: { storage: { autovacuum_enabled: false } } },
    { partitionTemplate: { storage: { fillfactor: 80 } } },
    "storage parameters of 6 partitions",
  ],
  [
    "add a template index",
    {},
    { partitionTemplate: { indexes: [{ name: "id", columns: ["id"], unique: true }] } },
    "UNIQUE INDEX CONCURRENTLY",
  ],
  [
    "change a template index",
    { partitionTemplate: index() },
    { partitionTemplate: index({ where: "user_id > 0" }) },
    "no longer wanted",
  ],
  [
    "grant",
    NESTED,
    { ...NESTED, grants: [{ role: "public", privileges: ["select"] }] },
    "grant SELECT to PUBLIC",
  ],
  ["revoke", { grants: [{ role: "public", privileges: ["all"] }] }, {}, "from PUBLIC"],
];

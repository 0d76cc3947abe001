import type { Ask } from "../../model/snapshot/question";
import { identifier, literal, qualified, type QualifiedName } from "../../model/sql/quote";
import { rowsOf } from "../sql/json-rows";

/** What another partition manager has recorded about a table. Durations are text. */
export interface OtherManager {
  readonly manager: string;
  readonly active: boolean;
  /** The statement with which it lets go. */
  readonly handOver: string;
  readonly column?: string;
  readonly interval?: string;
  readonly premake?: number | string;
  readonly keep?: string;
  readonly action?: "drop" | "detach";
  readonly archiveSchema?: string;
  readonly encoding?: string;
}

type Settings = Record<string, string | number | boolean | undefined>;

// As JSON, so that one query reads the settings of every version.
const settingsIn = (source: string, where: string): string =>
  `SELECT to_jsonb(s) AS settings FROM ${source} s WHERE ${where}`;

const SETTINGS_TABLES = rowsOf<QualifiedName>(`
  SELECT nspname AS schema, relname AS name
  FROM
    (
      VALUES
        ('part_config'::name, 'parent_table'::name),
        ('part_table', 'actif'),
        ('pmts_tables', 'tbl_name')
    ) known (name, telltale),
    LATERAL (
      SELECT oid, relname, relnamespace
      FROM pg_class
      WHERE relname = known.name AND relkind = 'r'
      OFFSET 0
    ) c
  JOIN pg_namespace n ON n.oid = relnamespace
  WHERE EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attname = telltale OFFSET 0)`);

const text = (value: Settings[string]): string | undefined =>
  value === undefined ? undefined : String(value);

/** PostgreSQL prints an interval's time of day as a clock. */
function duration(value: Settings[string]): string | undefined {
  return text(value)?.replace(/(\d+):(\d\d):(\d\d)$/, (_, ...parts: string[]) =>
    ["hours", "minutes", "seconds"]
      .flatMap((unit, at) => (Number(parts[at]) > 0 ? `${Number(parts[at])} ${unit}` : []))
      .join(" "),
  );
}

export function otherManagerOf(ask: Ask, table: QualifiedName): OtherManager | undefined {
  for (const home of ask(SETTINGS_TABLES) ?? []) {
    const read = (source: string, where: string): Settings | undefined =>
      ask(rowsOf<{ settings: Settings }>(settingsIn(source, where)))?.[0]?.settings;
    const found = (
      home.name === "part_config" ? partman : home.name === "part_table" ? partmgr : pmts
    )(home, table, read);
    if (found) return found;
  }
  return undefined;
}

type Read = (source: string, where: string) => Settings | undefined;

function partman(
  home: QualifiedName,
  { schema, name }: QualifiedName,
  read: Read,
): OtherManager | undefined {
  const where = `parent_table = ${literal(`${schema}.${name}`)}`;
  const settings = read(qualified(home), where);
  if (!settings) return undefined;
  const epoch =
    settings.epoch === "none" || settings.epoch === undefined
      ? undefined
      : `epoch-${String(settings.epoch)}`;
  return {
    manager: "pg_partman",
    active: settings.automatic_maintenance !== "off",
    handOver: `UPDATE ${qualified(home)} SET automatic_maintenance = 'off' WHERE ${where} OR parent_table IN (SELECT format('%s.%s', relnamespace::regnamespace, relname) FROM pg_partition_tree(${literal(qualified({ schema, name }))}) JOIN pg_class ON oid = relid)`,
    column: text(settings.control),
    interval: duration(settings.partition_interval),
    premake: Number(settings.premake),
    keep: duration(settings.retention),
    action: settings.retention_keep_table || settings.retention_schema ? "detach" : "drop",
    archiveSchema: text(settings.retention_schema),
    encoding: /uuid7/.test(String(settings.time_encoder)) ? "uuidv7" : epoch,
  };
}

function partmgr(
  home: QualifiedName,
  { schema, name }: QualifiedName,
  read: Read,
): OtherManager | undefined {
  const where = `(schemaname, tablename) = (${literal(schema)}, ${literal(name)})`;
  const joined = `(
    SELECT t.*, p.part_type, p.next_part
    FROM ${qualified(home)} t
    JOIN ${identifier(home.schema)}.part_pattern p ON p.id = t.pattern)`;
  const settings = read(joined, where);
  return (
    settings && {
      manager: "partmgr",
      active: settings.actif === true,
      handOver: `UPDATE ${qualified(home)} SET actif = false WHERE ${where}`,
      column: text(settings.keycolumn),
      interval: `1 ${String(settings.part_type)}`,
      premake: duration(settings.next_part),
      keep: settings.cleanable ? duration(settings.retention_period) : undefined,
      action: "drop",
    }
  );
}

function pmts(
  home: QualifiedName,
  { schema, name }: QualifiedName,
  read: Read,
): OtherManager | undefined {
  const where = `tbl_name = ${literal(name)}`;
  const settings = schema === home.schema ? read(qualified(home), where) : undefined;
  const seconds = (value: Settings[string]): string | undefined =>
    value === undefined
      ? undefined
      : Number(value) % 86_400 === 0
        ? `${Number(value) / 86_400} days`
        : `${String(value)} seconds`;
  return (
    settings && {
      manager: "PMTS",
      active: true,
      handOver: `DELETE FROM ${qualified(home)} WHERE ${where}`,
      column: "stamp",
      interval: seconds(settings.partition_size),
      keep: seconds(settings.retention_period),
      action: "drop",
    }
  );
}

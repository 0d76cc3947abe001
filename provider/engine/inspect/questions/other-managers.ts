import type { Ask, Question } from "../../model/snapshot/question";
import type { Branch } from "../../model/snapshot/relation";
import type { Snapshot } from "../../model/snapshot/snapshot";
import { identifier, literal, qualified, type QualifiedName } from "../../model/sql/quote";
import { rowsOf } from "../sql/json-rows";

/** What another partition manager has recorded about a table. Durations are text. */
export interface OtherManager {
  readonly manager: string;
  readonly active: boolean;
  /** The statement with which it lets go. */
  readonly handOver: string;
  /** Who owns its settings, if this role may not change them. */
  readonly administrator?: string;
  readonly column?: string;
  readonly interval?: string;
  readonly premake?: number | string;
  readonly keep?: string;
  readonly action?: "drop" | "detach";
  readonly archiveSchema?: string;
  readonly encoding?: string;
  /** SQL for the name of the table whose indexes and settings it gives to new partitions. */
  readonly template?: string;
  /** It records their range in partitions that are `after` so many intervals old. */
  readonly minMax?: { readonly columns: readonly string[]; readonly after: number };
  /** Settings that have no counterpart, in words. */
  readonly leftOut?: readonly string[];
}

type Settings = Record<string, string | number | boolean | string[] | undefined>;

// As JSON, so that one query reads the settings of every version.
const settingsIn = (source: string, where: string): string =>
  `SELECT to_jsonb(s) AS settings FROM ${source} s WHERE ${where}`;

const SETTINGS_TABLES = rowsOf<
  QualifiedName & { isReadable: boolean; administrator: string | null }
>(`
  SELECT
    nspname AS schema,
    relname AS name,
    has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
      AND NOT row_security_active(c.oid) AS "isReadable",
    CASE WHEN NOT (has_table_privilege(c.oid, 'UPDATE') AND has_table_privilege(c.oid, 'DELETE'))
      THEN pg_get_userbyid(relowner)
    END AS administrator
  FROM
    (
      VALUES
        ('part_config'::name, 'parent_table'::name),
        ('part_table', 'actif'),
        ('pmts_tables', 'tbl_name')
    ) known (name, telltale),
    LATERAL (
      SELECT oid, relname, relnamespace, relowner FROM pg_class WHERE relname = known.name AND relkind = 'r'
      OFFSET 0
    ) c
  JOIN pg_namespace n ON n.oid = relnamespace
  WHERE EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attname = telltale OFFSET 0)`);

const text = (value: Settings[string]): string | undefined =>
  value === undefined ? undefined : String(value);

const MANAGERS: Record<string, string> = {
  part_config: "pg_partman",
  part_table: "partmgr",
  pmts_tables: "PMTS",
};

/** A sentence for each manager whose settings this role may not see, with the grant. */
export function unreadableManagers({ ask, server }: Pick<Snapshot, "ask" | "server">): string[] {
  const role = identifier(server.role);
  return (ask(SETTINGS_TABLES) ?? [])
    .filter(({ isReadable }) => !isReadable)
    .map(
      ({ schema, name }) =>
        `Role ${role} may not read the settings of ${MANAGERS[name] ?? name}, which may be managing this table and expiring its partitions. To find out, have an administrator run: GRANT USAGE ON SCHEMA ${identifier(schema)} TO ${role}; GRANT SELECT ON ALL TABLES IN SCHEMA ${identifier(schema)} TO ${role}. Under row security, the role also needs BYPASSRLS`,
    );
}

/** The manager of each level of a table that has one, from the top. */
export function managersOf({
  ask,
  table,
  relation,
}: Snapshot): { branch?: Branch; manager: OtherManager }[] {
  const below = (branch: Branch): Branch[] =>
    branch.partitions
      .filter(({ partitioning }) => partitioning)
      .flatMap((each) => [each, ...below(each)]);
  const levels = [
    { branch: relation, name: table },
    ...(relation ? below(relation) : []).map((branch) => ({ branch, name: branch.name })),
  ];
  return levels.flatMap(({ branch, name }) => {
    const manager = otherManagerOf(ask, name, table);
    return manager ? { branch, manager } : [];
  });
}

/** `root` is the table at the top, which is handed over whole. */
export function otherManagerOf(
  ask: Ask,
  table: QualifiedName,
  root = table,
): OtherManager | undefined {
  for (const { isReadable, administrator, ...home } of ask(SETTINGS_TABLES) ?? []) {
    if (!isReadable) continue;
    const read = (source: string, where: string): Settings | undefined =>
      ask(rowsOf<{ settings: Settings }>(settingsIn(source, where)))?.[0]?.settings;
    const found = (
      home.name === "part_config" ? partman : home.name === "part_table" ? partmgr : pmts
    )(home, table, read, root);
    if (found) return { ...found, administrator: administrator ?? undefined };
  }
  return undefined;
}

type Read = (source: string, where: string) => Settings | undefined;

function partman(
  home: QualifiedName,
  { schema, name }: QualifiedName,
  read: Read,
  root: QualifiedName,
): OtherManager | undefined {
  const settings = read(qualified(home), `parent_table = ${literal(`${schema}.${name}`)}`);
  if (!settings) return undefined;
  const {
    epoch = "none",
    time_encoder: encoder,
    time_decoder: decoder,
    constraint_cols: columns,
  } = settings;
  const levels = `SELECT nspname || '.' || relname FROM pg_partition_tree(${literal(qualified(root))}) JOIN pg_class c ON c.oid = relid JOIN pg_namespace n ON n.oid = relnamespace`;
  const template = /^([^.]+)\.(.+)$/s.exec(text(settings.template_table) ?? "");
  return {
    manager: "pg_partman",
    active: settings.automatic_maintenance !== "off",
    // run_maintenance(table) goes by no setting, so the row has to go.
    handOver: `DELETE FROM ${qualified(home)} WHERE parent_table = ${literal(`${root.schema}.${root.name}`)} OR parent_table IN (${levels})`,
    column: text(settings.control),
    interval: text(settings.partition_interval),
    premake: Number(settings.premake),
    keep: text(settings.retention),
    action: settings.retention_keep_table || settings.retention_schema ? "detach" : "drop",
    archiveSchema: text(settings.retention_schema),
    encoding: encoder
      ? `functions:${String(encoder)}:${String(decoder)}`
      : epoch === "none"
        ? undefined
        : `epoch-${String(epoch)}`,
    template: template
      ? qualified({ schema: template[1] ?? "", name: template[2] ?? "" })
      : undefined,
    minMax:
      Array.isArray(columns) && columns.length > 0
        ? { columns, after: Number(settings.optimize_constraint) }
        : undefined,
    leftOut: [
      settings.retention !== undefined &&
        settings.retention_keep_table === true &&
        settings.retention_keep_index === false &&
        "retention_keep_index = false: a detached table keeps its indexes.",
      settings.retention_keep_publication === true &&
        "retention_keep_publication: a detached table leaves the table's publications.",
      settings.automatic_maintenance === "off" &&
        "automatic_maintenance = 'off': every pass maintains this table, and applies its retention.",
      settings.publications !== undefined &&
        "publications: publish the table itself, and new partitions are covered.",
      settings.subscription_refresh !== undefined &&
        "subscription_refresh: a preview says when a subscription needs one.",
    ].filter((note) => note !== false),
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
      handOver: `UPDATE ${qualified(home)} SET actif = false, cleanable = false${"detachable" in settings ? ", detachable = false" : ""} WHERE ${where}`,
      column: text(settings.keycolumn),
      interval: `1 ${String(settings.part_type)}`,
      premake: text(settings.next_part),
      keep: settings.cleanable || settings.detachable ? text(settings.retention_period) : undefined,
      action: settings.detachable ? "detach" : "drop",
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

/** A function's name with its schema, where a manager has it without. */
export function withSchema(name: string): Question<string | null> {
  return {
    sql: `
      SELECT coalesce(min(format('%s.%I', pronamespace::regnamespace, proname)), ${literal(name)})
      FROM pg_proc
      WHERE proname = ${literal(name)}`,
  };
}

import { PgPartitionError } from "../model/error";
import type { Database, Session } from "./connection/database";
import { USE_OWN_PATH, usePath } from "./search-path";
import { listSqlFiles, readSqlFile, readSqlFolder } from "./sql-files";

/** The first half of the key that a table's steps lock; routines/steps/advisory-keys.sql has all kinds. */
export const ADVISORY_LOCK_CLASS = 1885827188;

const MIGRATIONS = listSqlFiles("migrations");

export const CATALOG_VERSION = MIGRATIONS.length;

const NOTE_NEW_SCHEMA = "SET LOCAL pgpartition.schema_is_new = on";

// Under Citus, the workers need none of the catalog. Elsewhere these mean nothing.
const KEEP_ON_COORDINATOR = [
  "enable_ddl_propagation",
  "use_citus_managed_tables",
  "enable_schema_based_sharding",
].map(
  (setting) =>
    `SELECT set_config(name, 'off', true) FROM (VALUES ('citus.${setting}')) citus (name) WHERE current_setting(name, true) = 'on'`,
);

// An event trigger runs for our DDL too, and may need the application's names.
const CHOOSE_PATH = [
  `${usePath({ schema: "public" }, { isDeclared: false })}
   WHERE EXISTS (SELECT FROM pg_event_trigger WHERE evtenabled <> 'D')`,
  "SELECT pg_catalog.set_config('pgpartition.install_path', pg_catalog.current_setting('search_path'), true)",
  USE_OWN_PATH,
];

const USE_INSTALL_PATH =
  "SELECT set_config('search_path', current_setting('pgpartition.install_path'), true)";

// No event trigger runs for these.
const CHANGE_OF_ROWS = /^(UPDATE|INSERT INTO) [^]*?;$/gm;

const NOTE_OLDER_OBJECTS = `
  SELECT set_config(
    'pgpartition.older_objects',
    ARRAY(
      SELECT oid FROM pg_class WHERE relnamespace = 'pgpartition'::regnamespace
      UNION ALL
      SELECT oid FROM pg_proc WHERE pronamespace = 'pgpartition'::regnamespace)::text,
    true)`;

// Ours have all just been written, and a user's in the same schema have not.
const NOTE_OWN_ROUTINES = `
  SELECT set_config(
    'pgpartition.own_routines',
    ARRAY(
      SELECT oid
      FROM pg_proc
      WHERE pronamespace = 'pgpartition'::regnamespace AND xmin = pg_current_xact_id()::xid
    )::text,
    true)`;

/** Brings the `pgpartition` schema up to date. Any number of processes may do so at once. */
export async function installCatalog(database: Database): Promise<void> {
  await database.write(async (session) => {
    await session.query(
      `SET LOCAL lock_timeout = '1min'; SELECT pg_advisory_xact_lock(${ADVISORY_LOCK_CLASS}, 0)`,
    );
    const [schema] = await session.query<{ installed: boolean }>(`
      SELECT EXISTS (
        SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'migration') AS installed
      FROM pg_namespace n
      WHERE nspname = 'pgpartition'`);
    const version = schema?.installed ? await readCatalogVersion(session) : 0;
    const pending = MIGRATIONS.slice(version).flatMap((file, index) => [
      readSqlFile("migrations", file).replace(
        CHANGE_OF_ROWS,
        (statement) => `${USE_OWN_PATH}; ${statement} ${USE_INSTALL_PATH};`,
      ),
      `INSERT INTO pgpartition.migration (version) VALUES (${version + index + 1})`,
    ]);
    if (pending.length === 0) return [];
    return [
      ...KEEP_ON_COORDINATOR,
      ...CHOOSE_PATH,
      // IF NOT EXISTS would need CREATE on the database even where an administrator made the schema.
      ...(schema
        ? []
        : [USE_INSTALL_PATH, "CREATE SCHEMA pgpartition", USE_OWN_PATH, NOTE_NEW_SCHEMA]),
      NOTE_OLDER_OBJECTS,
      USE_INSTALL_PATH,
      ...pending,
      // Routines call each other, whatever the order of their files.
      "SET LOCAL check_function_bodies = off",
      ...readSqlFolder("routines"),
      ...readSqlFolder("views"),
      USE_OWN_PATH,
      readSqlFile("queries", "assert-self-contained.sql"),
      ...(version > 0 ? [NOTE_OWN_ROUTINES] : []),
      readSqlFile("queries", "finish-install.sql"),
      ...(version > 0 ? [readSqlFile("queries", "finish-upgrade.sql")] : []),
    ];
  });
}

export async function readCatalogVersion(session: Session): Promise<number> {
  const [row] = await session.query<{ version: number }>(
    "SELECT coalesce(max(version), 0) AS version FROM pgpartition.migration",
  );
  const version = row?.version ?? 0;
  if (version <= CATALOG_VERSION) return version;
  throw new PgPartitionError(
    "refused",
    `The pgpartition schema in this database is at version ${version}, and this release knows only version ${CATALOG_VERSION}. Upgrade pulumi-pgpartition.`,
  );
}

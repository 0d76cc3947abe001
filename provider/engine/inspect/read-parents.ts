import type { Session } from "../database/connection/database";
import { canonicalTimeZone } from "../model/keys/calendar";
import type { QualifiedName } from "../model/sql/quote";

const PARENTS = `
  SELECT nspname AS schema, relname AS name
  FROM pg_class c
  JOIN pg_namespace n ON n.oid = relnamespace
  WHERE (relkind = 'p' OR relkind = 'r' AND relhassubclass)
    AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid)
    AND NOT EXISTS (
      SELECT FROM pg_depend WHERE (classid, objid, deptype) = (c.tableoid, c.oid, 'e'))
    AND nspname !~ '^pg_'
  ORDER BY 1, 2`;

function knownZone(name: string): string {
  try {
    return /^(Etc\/)?(UTC|UCT|GMT[+-]?0?|Universal|Zulu|Greenwich)$/i.test(name)
      ? "UTC"
      : canonicalTimeZone(name);
  } catch {
    return "UTC";
  }
}

/** The tables that have partitions or children, and are not part of an extension. */
export function readParents(session: Session): Promise<QualifiedName[]> {
  return session.query<QualifiedName>(PARENTS);
}

/** The zone that a new session has, or UTC if that is not a named one. */
export async function readDefaultZone(session: Session): Promise<string> {
  const [setting] = await session.query<{ zone: string }>(
    "SELECT reset_val AS zone FROM pg_settings WHERE name = 'TimeZone'",
  );
  return knownZone(setting?.zone ?? "UTC");
}

import type { Client } from "pg";
import type { ConnectionSettings } from "./settings/resolve-connection";

export type SessionKind = Exclude<
  ConnectionSettings["target_session_attrs"],
  "prefer-standby" | undefined
>;

export class WrongKindOfServer extends Error {}

/** What to look for among the servers, in turn. */
export function kindsToTry({
  target_session_attrs: wanted = "any",
}: ConnectionSettings): SessionKind[] {
  return wanted === "prefer-standby" ? ["standby", "any"] : [wanted];
}

export async function assertSessionKind(client: Client, kind: SessionKind): Promise<void> {
  if (kind === "any") return;
  const { rows } = await client.query<{ kinds: string[] }>(`
    SELECT ARRAY[
      CASE WHEN pg_catalog.pg_is_in_recovery() THEN 'standby' ELSE 'primary' END,
      CASE WHEN pg_catalog.current_setting('transaction_read_only')::boolean
        THEN 'read-only' ELSE 'read-write'
      END] AS kinds`);
  const [role, mode] = rows[0]?.kinds ?? [];
  if (kind !== role && kind !== mode)
    throw new WrongKindOfServer(
      `target_session_attrs is "${kind}", and this is a ${String(mode)} ${String(role)}`,
    );
}

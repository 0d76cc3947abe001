import { microseconds } from "../../model/keys/calendar";
import type { Snapshot } from "../../model/snapshot/snapshot";
import type { QualifiedName } from "../../model/sql/quote";

/** What a database that cannot be asked yet is expected to look like. */
export function emptyDatabase(table: QualifiedName): Snapshot {
  return {
    table,
    server: {
      now: microseconds(Date.now()),
      version: 18,
      minorVersion: 0,
      lockCapacity: Infinity,
      database: "",
      role: "",
      canCreateSchemas: true,
      readOnly: false,
      direct: true,
      hasCitus: false,
      catalog: { version: 0, isCurrent: false, access: "write" },
    },
    schema: table.schema === "public" ? { canCreate: true } : undefined,
    ask: () => undefined,
    otherTables: [],
  };
}

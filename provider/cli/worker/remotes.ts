import { PgPartitionError } from "../../engine/model/error";
import { type ConnectionSettings, settingsOf } from "../../engine/operations/connect";

export const REMOTE_PREFIX = "PGPARTITION_REMOTE_";

export function remotesFromEnvironment(): Map<string, ConnectionSettings> {
  const remotes = Object.entries(process.env).filter(([variable]) =>
    variable.startsWith(REMOTE_PREFIX),
  );
  return new Map(
    remotes.map(([variable, url]) => {
      // Left empty, it would fall back on the worker's own database.
      if (!url)
        throw new PgPartitionError("invalid", `${variable} is empty. Give it a URL, or unset it.`);
      return [variable.slice(REMOTE_PREFIX.length).toLowerCase(), settingsOf(url, variable)];
    }),
  );
}

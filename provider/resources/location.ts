import { createHash } from "node:crypto";
import { asTableFailure, PgPartitionError } from "../engine/model/error";
import type { InForce } from "../engine/model/snapshot/in-force";
import { addressKey, type Database } from "../engine/operations/connect";
import type { Notice } from "../engine/operations/reports";
import { commandToEnd, describeInForce, readDatabaseId } from "../engine/operations/stack";

/** Where a resource was deployed. A host stores it in the clear, so the server is only a digest. */
export interface Location {
  readonly database: string;
  readonly address: string;
  /** Absent where the server does not tell. */
  readonly id?: string;
}

const digest = (text: string): string =>
  createHash("sha256").update(text).digest("hex").slice(0, 16);

export function addressOf({ settings }: Database): Location {
  return { database: settings.database, address: digest(addressKey(settings)) };
}

const ids = new WeakMap<Database, string | undefined>();

export async function locationOf(database: Database): Promise<Location> {
  if (!ids.has(database)) ids.set(database, await readDatabaseId(database));
  const id = ids.get(database);
  return { ...addressOf(database), id: id && digest(id) };
}

/**
 * A tunnel changes the address and not the database. A snapshot changes the address and not the id,
 * so with `isDeclared`, for a connection that the program gives, the address is enough.
 */
export async function hasMoved(
  former: Location,
  database: Database,
  isDeclared: boolean,
): Promise<boolean> {
  if (former.address === addressOf(database).address) return false;
  if (isDeclared) return true;
  const found = await locationOf(database).catch(asTableFailure);
  return !(found instanceof PgPartitionError) && found.id !== former.id;
}

export function movedNotice({ database }: Location, left: InForce): Notice {
  return {
    isLeftInForce: true,
    text: `The connection has changed since ${describeInForce(left)} was deployed to database "${database}". If that is another database, it stays in force there. To end it, run with that database's --url: ${commandToEnd(left)}`,
  };
}

import { PgPartitionError } from "../model/error";
import type { Finding } from "../model/public/public-types";
import { identifier } from "../model/sql/quote";
import type { ReadTransaction } from "./read-database";
import { jsonRows } from "./sql/json-rows";

/** What `pgpartition.check()` says of the tables `only`, or of all tables and tasks. */
export async function readFindings(
  { session, server }: ReadTransaction,
  only: readonly string[] | undefined,
): Promise<Finding[]> {
  const [access] = await session.query<{ allowed: boolean }>(
    "SELECT has_function_privilege('pgpartition.check()', 'EXECUTE') AS allowed",
  );
  if (!access?.allowed) {
    const role = identifier(server.role);
    throw new PgPartitionError(
      "privilege",
      `Role ${role} may not run the check. Run: GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA pgpartition TO ${role}`,
    );
  }
  // The server quotes more words than this package does, so it must spell the names.
  return jsonRows<Finding>(
    session,
    `SELECT *
     FROM pgpartition.check()
     WHERE $1::text[] IS NULL
       OR job IN (
         SELECT format('%I.%I', part[1], part[2])
         FROM unnest($1::text[]) name, parse_ident(name) part)`,
    [only],
  );
}

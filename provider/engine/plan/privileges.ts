import { mayCreateIn, roleNamed } from "../inspect/questions/catalog-questions";
import { PgPartitionError } from "../model/error";
import type { Server, Snapshot } from "../model/snapshot/snapshot";
import { identifier, qualified } from "../model/sql/quote";
import type { Plan } from "../model/step/plan";

/** The first privilege that `plan` needs and the role lacks, with the statement that grants it. */
export function missingPrivilege(snapshot: Snapshot, plan: Plan): PgPartitionError | undefined {
  const message = plan.steps.length > 0 ? explain(snapshot, plan) : undefined;
  return message === undefined ? undefined : new PgPartitionError("privilege", message);
}

function explain({ table, server, relation, ask }: Snapshot, plan: Plan): string | undefined {
  const role = identifier(server.role);
  if (server.readOnly) {
    return `The connection of role ${role} is read-only. Connect to the primary, as a role that may write.`;
  }
  if (relation && !relation.actsAsOwner) {
    const owner = identifier(relation.owner);
    return `Role ${role} does not own ${qualified(table)}. Connect as ${owner}, or run: GRANT ${owner} TO ${role}`;
  }
  const handedOver = plan.owner !== (relation?.owner ?? server.role);
  if (handedOver && ask(roleNamed(plan.owner))?.[0]?.usable === false) {
    return `Role ${role} could no longer manage ${qualified(table)} under its new owner. Run: GRANT ${identifier(plan.owner)} TO ${role}`;
  }
  const schemas = plan.steps.flatMap(({ creates }) => creates?.schema ?? []);
  for (const schema of new Set(handedOver ? [table.schema, ...schemas] : schemas)) {
    for (const grantee of new Set([server.role, plan.owner])) {
      const found = ask(mayCreateIn(schema, grantee));
      if (found?.length === 0 && !server.canCreateSchemas) {
        return cannotCreateSchema(server, identifier(schema));
      }
      if (found?.[0]?.allowed === false) {
        return `Role ${identifier(grantee)} may not create tables in schema ${identifier(schema)}. Run: GRANT USAGE, CREATE ON SCHEMA ${identifier(schema)} TO ${identifier(grantee)}`;
      }
    }
  }
  return server.catalog.access === "write" ? undefined : cannotWriteCatalog(server);
}

/** Membership of the schema's owner would do too, and would give the role that owner's rows. */
export function cannotWriteCatalog(server: Server): string {
  const { owner, awaitsOwner } = server.catalog;
  if (owner === undefined) return cannotCreateSchema(server, "pgpartition");
  if (awaitsOwner)
    return `The pgpartition schema is from an earlier release, and only its owner can upgrade it. Run \`pgpartition maintain\` once as ${identifier(owner)}.`;
  const role = identifier(server.role);
  const grants = [
    "USAGE, CREATE ON SCHEMA pgpartition",
    "SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA pgpartition",
    "EXECUTE ON ALL ROUTINES IN SCHEMA pgpartition",
  ].map((grant) => `GRANT ${grant} TO ${role}`);
  return `Role ${role} may not write to the pgpartition schema. Run: ${grants.join("; ")}`;
}

export function cannotReadCatalog({ role }: Server): string {
  const grantee = identifier(role);
  return `Role ${grantee} may not read the pgpartition schema. Run: GRANT USAGE ON SCHEMA pgpartition TO ${grantee}; GRANT SELECT ON ALL TABLES IN SCHEMA pgpartition TO ${grantee}`;
}

function cannotCreateSchema(server: Server, schema: string): string {
  const role = identifier(server.role);
  return `Role ${role} may not create the schema ${schema}. Run: GRANT CREATE ON DATABASE ${identifier(server.database)} TO ${role}, or: CREATE SCHEMA ${schema} AUTHORIZATION ${role}`;
}

import { mayCreateIn } from "../inspect/questions/catalog-questions";
import { partitionsOfOthers, roleNamed } from "../inspect/questions/role-questions";
import { PgPartitionError } from "../model/error";
import type { Server, Snapshot } from "../model/snapshot/snapshot";
import { identifier, literal, qualified } from "../model/sql/quote";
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
    const [membership] = ask(roleNamed(relation.owner)) ?? [];
    return membership?.isMember
      ? `Role ${role} does not inherit the rights of ${owner}, who owns ${qualified(table)}. ${membership.maySet ? `Set the connection's role to ${owner}, or run` : "Run"}: ${grantToInherit(server.version, relation.owner, server.role)}`
      : `Role ${role} does not own ${qualified(table)}. Connect as ${owner}, or run: GRANT ${owner} TO ${role}`;
  }
  const handedOver = plan.owner !== (relation?.owner ?? server.role);
  const givesTables = handedOver || plan.steps.some(({ creates }) => creates);
  const [owner] =
    (givesTables && plan.owner !== server.role ? ask(roleNamed(plan.owner)) : undefined) ?? [];
  if (owner && !(owner.inherits && owner.maySet)) {
    const options = [!owner.inherits && "INHERIT TRUE", !owner.maySet && "SET TRUE"].filter(
      Boolean,
    );
    const grant = `GRANT ${identifier(plan.owner)} TO ${role}`;
    const remedy = !owner.isMember
      ? grant
      : server.version >= 16
        ? `${grant} WITH ${options.join(", ")}`
        : grantToInherit(server.version, plan.owner, server.role);
    return owner.inherits
      ? `Role ${role} cannot give new tables to ${identifier(plan.owner)}, since it may not SET ROLE to it. Run: ${remedy}`
      : `Role ${role} could no longer manage ${qualified(table)} under its new owner. Run: ${remedy}`;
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

/** For a `member` of `role`. */
export function grantToInherit(version: number, role: string, member: string): string {
  return version >= 16
    ? `GRANT ${identifier(role)} TO ${identifier(member)} WITH INHERIT TRUE`
    : `ALTER ROLE ${identifier(member)} INHERIT`;
}

/** An administrator who makes a partition by hand owns it, and only an owner can alter or drop one. */
export function assertOwnsPartitions({ relation, table, server, ask }: Snapshot): void {
  if (!relation?.actsAsOwner || !relation.gaps.some(({ topic }) => topic === "owner")) return;
  const others = ask(partitionsOfOthers(relation.oid)) ?? [];
  const [first] = others;
  if (!first) return;
  const owner = identifier(relation.owner);
  const remedy =
    others.length <= 3
      ? others.map(({ name }) => `ALTER TABLE ${qualified(name)} OWNER TO ${owner}`).join("; ")
      : `DO ${literal(`DECLARE member regclass; BEGIN FOR member IN SELECT relid FROM pg_partition_tree(${literal(qualified(table))}) LOOP EXECUTE format('ALTER TABLE %s OWNER TO %s', member, ${literal(owner)}); END LOOP; END`)}`;
  throw new PgPartitionError(
    "privilege",
    `${qualified(first.name)}${others.length > 1 ? ` and ${others.length - 1} more belong` : " belongs"} to ${identifier(first.owner)}, so role ${identifier(server.role)} cannot maintain or expire all of ${qualified(table)}. Have an administrator run: ${remedy}`,
  );
}

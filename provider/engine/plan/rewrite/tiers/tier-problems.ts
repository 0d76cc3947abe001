import { hasUniqueIndex } from "../../../inspect/questions/catalog-questions";
import { foreignServerNamed, tablespaceNamed } from "../../../inspect/questions/storage-questions";
import type { Problem } from "../../../model/error";
import type { Tier } from "../../../model/spec/policy-spec";
import { identifier, qualified } from "../../../model/sql/quote";
import type { Tree } from "../../tree/level";

export const NO_UNIQUE_KEYS =
  "PostgreSQL allows no foreign partition in a table with a primary key, a unique index or a foreign key. Use a tablespace, or move unique indexes to partitionTemplate.";

/** Why partitions cannot move to these tiers. */
export function tierProblems(tree: Tree, tiers: readonly Tier[]): Problem[] {
  const { table, relation, server } = tree;
  const [referrer] = relation.referencedBy;
  const general = [
    referrer &&
      `${qualified(referrer)} has a foreign key to ${qualified(table)}, and PostgreSQL lets no partition be swapped while rows refer to it. Drop that key, or remove the tiers.`,
    relation.actsAsOwner &&
      !relation.readable &&
      `forced row security hides the rows from ${identifier(server.role)}. Connect as a role with BYPASSRLS.`,
    relation.publications.some(({ allTables }) => allTables) &&
      "a publication of all tables would send each copy to subscribers that have no such table. Publish a list of tables instead.",
  ];
  return tiers.flatMap((tier, at) =>
    [
      ...(at === 0 ? general : []),
      tier.server === undefined ? tablespaceProblem(tree, tier) : serverProblem(tree, tier.server),
    ]
      .filter((message) => typeof message === "string")
      .map((message) => ({ path: ["tiers", at], message })),
  );
}

function tablespaceProblem(
  { ask, server, relation }: Tree,
  { tablespace = "" }: Tier,
): string | undefined {
  const found = ask(tablespaceNamed(tablespace));
  if (found?.length === 0)
    return `the tablespace ${identifier(tablespace)} does not exist. Create it first.`;
  return relation.actsAsOwner && found?.[0]?.allowed === false
    ? `role ${identifier(server.role)} may not use the tablespace ${identifier(tablespace)}. Run: GRANT CREATE ON TABLESPACE ${identifier(tablespace)} TO ${identifier(server.role)}`
    : undefined;
}

function serverProblem({ ask, server, relation, table }: Tree, name: string): string | undefined {
  const keyed = ask(hasUniqueIndex(relation.oid));
  if (keyed || relation.references.length > 0) return NO_UNIQUE_KEYS;
  const found = ask(foreignServerNamed(name, relation.oid));
  const [facts] = found ?? [];
  const quoted = identifier(name);
  if (!facts)
    return (
      found &&
      `the server ${quoted} does not exist. Make it with CREATE SERVER ${quoted} FOREIGN DATA WRAPPER postgres_fdw.`
    );
  if (!facts.postgres) return `the server ${quoted} does not use postgres_fdw. Name one that does.`;
  if (!facts.dblink)
    return "postgres_fdw cannot create tables on the other server, so that is left to dblink. Run: CREATE EXTENSION dblink";
  if (relation.actsAsOwner && !facts.usable)
    return `role ${identifier(server.role)} may not use the server ${quoted}. Run: GRANT USAGE ON FOREIGN SERVER ${quoted} TO ${identifier(server.role)}`;
  return facts.unmapped.length > 0
    ? `${facts.unmapped.map(identifier).join(", ")} could no longer read ${qualified(table)}. Add a user mapping on the server ${quoted} for each, or one for PUBLIC.`
    : undefined;
}

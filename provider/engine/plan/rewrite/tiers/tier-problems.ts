import { hasUniqueIndex } from "../../../inspect/questions/catalog-questions";
import { queryRuns } from "../../../inspect/questions/row-questions";
import {
  accessMethodExists,
  foreignServerNamed,
  tablespaceNamed,
} from "../../../inspect/questions/storage-questions";
import { InvalidArguments, type PgPartitionError, type Problem } from "../../../model/error";
import { didYouMean } from "../../../model/near-match";
import type { Tier } from "../../../model/spec/policy-spec";
import { identifier, qualified } from "../../../model/sql/quote";
import { citusTierProblem } from "../../tree/citus-limits";
import type { Tree } from "../../tree/level";

export const NO_UNIQUE_KEYS =
  "PostgreSQL allows no foreign partition in a table with a primary key, a unique index or a foreign key. Use a tablespace, or move unique indexes to partitionTemplate.";

/** Why partitions cannot reach these tiers. */
export function tierProblems(tree: Tree, tiers: readonly Tier[]): Problem[] {
  const copying = tiers.findIndex(
    ({ tablespace, accessMethod, interval, server }) =>
      tablespace ?? accessMethod ?? interval ?? server,
  );
  return tiers.flatMap((tier, at) =>
    [
      at === 0 && hiddenRowsProblem(tree),
      at === copying && referrerProblem(tree),
      tier.server !== undefined && serverProblem(tree, tier.server),
      tier.tablespace !== undefined && tablespaceProblem(tree, tier),
      tier.accessMethod !== undefined &&
        tree.ask(accessMethodExists(tier.accessMethod)) === false &&
        `the table access method ${identifier(tier.accessMethod)} does not exist. Create its extension first.`,
      tier.interval && mergeProblem(tree),
      citusTierProblem(tree, tier),
      ...(tier.minMax ?? []).map((column) => rangeProblem(tree, column, at)),
    ]
      .filter((message) => typeof message === "string")
      .map((message) => ({ path: ["tiers", at], message })),
  );
}

function hiddenRowsProblem({ relation, server }: Tree): string | false {
  return (
    relation.actsAsOwner &&
    !relation.readable &&
    `forced row security hides the rows from ${identifier(server.role)}. Connect as a role with BYPASSRLS.`
  );
}

function referrerProblem({ relation, table }: Tree): string | undefined {
  const [referrer] = relation.referencedBy;
  return (
    referrer &&
    `${qualified(referrer)} has a foreign key to ${qualified(table)}, and PostgreSQL lets no partition be swapped while rows refer to it. Drop that key, or remove the tiers.`
  );
}

function mergeProblem({ relation }: Tree): string | undefined {
  const publication = relation.publications.find(({ viaRoot }) => !viaRoot);
  return (
    publication &&
    `the subscribers of the publication ${identifier(publication.name)} know each partition by its name, so none can be merged. Run: ALTER PUBLICATION ${identifier(publication.name)} SET (publish_via_partition_root = true)`
  );
}

function rangeProblem(
  { relation, table, ask }: Tree,
  column: string,
  tier: number,
): string | undefined {
  const names = relation.columns.map((each) => each.column);
  if (!names.includes(column))
    return `minMax: ${qualified(table)} has no column "${column}".${didYouMean(column, names) || " Name one of the table's."}`;
  const blame = (): PgPartitionError =>
    new InvalidArguments([
      {
        path: ["tiers", tier],
        message: `minMax: the values of "${column}" have no order, and so no range. Remove it.`,
      },
    ]);
  ask(
    queryRuns(`SELECT ${identifier(column)} FROM ${qualified(table)} ORDER BY 1`, {
      schema: table.schema,
      blame,
    }),
  );
  return undefined;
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

function serverProblem(
  { ask, server, relation, table, record }: Tree,
  name: string,
): string | undefined {
  if (record?.conversion?.phase === "keeping")
    return "the writes to a foreign partition cannot be captured for an original that is kept. Remove keepOriginal first.";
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

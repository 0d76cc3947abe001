import { ONLY_THE_KEEPER_IS_SCHEDULED } from "../inspect/questions/record-questions";
import { DUMPING_ROLES } from "../inspect/questions/role-questions";
import { whyOutOfStep } from "../model/describe/describe-rewrite";
import type { Relation } from "../model/snapshot/relation";
import type { Snapshot } from "../model/snapshot/snapshot";
import { copyOf } from "../model/snapshot/table-record";
import type { Policy } from "../model/spec/policy-spec";
import { identifier, identifierList, qualified } from "../model/sql/quote";
import type { Work } from "../model/step/plan";
import { tablesCreatedBy } from "../model/step/step";
import { count } from "../model/text";
import { noResetMessage } from "./steps/reset-senders";
import type { Tree } from "./tree/level";
import { descendants } from "./tree/partitions";

// Warnings about what lies around a table and is not ours to change.

/** The first minor release of each version that keeps enforcing a detached partition's foreign keys. */
const DETACHED_KEYS_FIXED: Record<number, number> = { 14: 14, 15: 9, 16: 5, 17: 1 };

export function advice(tree: Tree, { steps }: Work): string[] {
  const { table, relation, server, record } = tree;
  const name = qualified(table);
  const tables = descendants(relation).length + tablesCreatedBy(steps);
  const locks = tables * (1 + relation.indexCount);
  const outOfStep = record?.conversion && whyOutOfStep(record.conversion, copyOf(record));
  const noReset = noResetMessage(tree);
  const byPartition = relation.publications.filter(({ viaRoot }) => !viaRoot);
  return [
    ...byPartition.map(
      (publication) =>
        `The publication ${identifier(publication.name)} sends the changes of ${name} under the names of its partitions, so subscribers need each new partition and a refresh. To send them under one name, run: ALTER PUBLICATION ${identifier(publication.name)} SET (publish_via_partition_root = true)`,
    ),
    ...catalogAdvice(relation),
    noReset !== undefined && noReset,
    ...ownAccessAdvice(tree),
    locks > server.lockCapacity / 2 &&
      `One query over all of ${name} takes about ${locks} locks, and the server has room for about ${server.lockCapacity} in all. Raise max_locks_per_transaction, or use fewer partitions.`,
    relation.references.some(({ partitioned }) => partitioned) &&
      server.minorVersion < (DETACHED_KEYS_FIXED[server.version] ?? 0) &&
      `PostgreSQL ${server.version}.${server.minorVersion} stops enforcing a foreign key between partitioned tables once a partition of ${name} has been detached. Upgrade to the latest minor release.`,
    outOfStep !== undefined &&
      `The original of ${name} is no longer kept in step: ${outOfStep}. Remove keepOriginal to drop it.`,
    server.catalog.version > 0 &&
      !server.catalog.isCurrent &&
      "The pgpartition schema is from an earlier release, and pg_cron runs that release's routines. The next change upgrades it, and so does `pgpartition maintain`.",
    ...subscriptionAdvice(tree),
  ].filter((warning) => warning !== false);
}

function ownAccessAdvice({ relation, table }: Tree): string[] {
  const oids = relation.gaps
    .filter(({ topic }) => topic === "own access")
    .map((gap) => gap.relation);
  const first =
    oids.length > 0 ? descendants(relation).find(({ oid }) => oids.includes(oid)) : undefined;
  return first
    ? [
        `The row security of ${qualified(table)} does not apply to a role that reads a partition directly, in ${count(oids.length, "partition")} such as ${qualified(first.name)}. Those have grants or policies of their own, which stay as they are. Remove them, and the partitions follow the table.`,
      ]
    : [];
}

export function catalogAdvice(relation: Relation | undefined): string[] {
  return relation?.publications.some(({ allTables }) => allTables)
    ? [
        "A publication FOR ALL TABLES also sends the tables of the pgpartition schema, and a subscriber that lacks them stops. Publish a list of tables or schemas instead.",
      ]
    : [];
}

/** A subscriber that gets changes partition by partition does not learn of new ones by itself. */
export function subscriptionAdvice({ table, relation }: Tree): string[] {
  const leaves = descendants(relation).filter(({ partitioning }) => !partitioning);
  const subscription = leaves.find((leaf) => leaf.subscription !== undefined)?.subscription;
  if (subscription === undefined || leaves.every((leaf) => leaf.subscription !== undefined))
    return [];
  return [
    `Some partitions of ${qualified(table)} are not part of its subscription yet. Once the publisher has them, run: ALTER SUBSCRIPTION ${identifier(subscription)} REFRESH PUBLICATION. A publication with publish_via_partition_root needs no refresh.`,
  ];
}

/** The keeper runs inside the database, and leaves exports and moves undone. */
export function runnerAdvice({ ask, server, table }: Tree, { archive, tiers }: Policy): string[] {
  if ((archive?.url ?? tiers[0]) === undefined || server.catalog.version === 0) return [];
  const keeperOnly = ask(ONLY_THE_KEEPER_IS_SCHEDULED);
  return keeperOnly
    ? [
        `pg_cron neither exports, moves nor merges the partitions of ${qualified(table)}. Also schedule \`pgpartition maintain\` or a worker.`,
      ]
    : [];
}

/** pg_dump fails on a schema that its role cannot read, and ours opens itself to nobody. */
export function dumpAdvice({ server, ask }: Snapshot): string[] {
  const roles =
    server.catalog.owner === undefined ||
    (server.catalog.version === 0 && server.catalog.access === "write")
      ? (ask(DUMPING_ROLES) ?? [])
      : [];
  if (roles.length === 0) return [];
  const names = identifierList(roles);
  const grants = ["USAGE ON", "SELECT ON ALL TABLES IN", "SELECT ON ALL SEQUENCES IN"].map(
    (grant) => `GRANT ${grant} SCHEMA pgpartition TO ${names}`,
  );
  return [
    `This deployment makes the schema pgpartition, which ${names} cannot read. If that role takes backups, pg_dump will fail until it is a member of pg_read_all_data, or until you run after this deployment: ${grants.join("; ")}`,
  ];
}

import type { Session } from "../../database/connection/database";
import { readSqlFile } from "../../database/sql-files";
import { groupBy } from "../../model/group-by";
import type {
  InheritanceGap,
  Partition,
  Partitioning,
  Relation,
} from "../../model/snapshot/relation";
import type { Server } from "../../model/snapshot/snapshot";
import { bytesOf } from "../sql/citus";
import { PARTITIONING } from "./read-relations";

interface PartitionRow {
  readonly oid: number;
  readonly parent: number;
  readonly schema: string;
  readonly name: string;
  readonly bound: string;
  readonly foreign: boolean;
  readonly readable: boolean;
  readonly pending: boolean;
  readonly partitioning: Partitioning | null;
  readonly bytes: string | null;
  readonly subscription: string | null;
}

// OFFSET 0 keeps the planner to index look-ups: it cannot tell how few rows a recursion has.
const partitionsSql = (hasCitus: boolean): string => `
  WITH RECURSIVE tree AS (
    SELECT 0::oid AS parent, root AS oid, false AS pending, true AS branches
    FROM unnest($1::oid[]) root
    UNION ALL
    SELECT i.inhparent, i.inhrelid, i.inhdetachpending,
      i.inhrelid IN (SELECT partrelid FROM pg_partitioned_table)
    FROM tree, LATERAL (SELECT * FROM pg_inherits WHERE inhparent = tree.oid OFFSET 0) i
    WHERE tree.branches)
  SELECT
    c.oid,
    tree.parent,
    n.nspname AS schema,
    c.relname AS name,
    tree.pending,
    pg_get_expr(c.relpartbound, 0) AS bound,
    c.relkind = 'f' AS "foreign",
    has_schema_privilege(n.oid, 'USAGE')
      AND has_table_privilege(c.oid, 'SELECT')
      AND NOT (c.relrowsecurity AND row_security_active(c.oid)) AS readable,
    CASE WHEN c.relkind = 'p' THEN ${PARTITIONING} END AS partitioning,
    CASE
      WHEN c.relkind = 'r' AND c.oid IN (SELECT partdefid FROM pg_partitioned_table)
      THEN ${bytesOf("c.oid", { hasCitus })}
    END AS bytes,
    CASE WHEN c.oid IN (SELECT srrelid FROM pg_subscription_rel) THEN (
      SELECT min(subname::text)
      FROM pg_subscription_rel
      JOIN pg_subscription s ON s.oid = srsubid
      WHERE srrelid = c.oid)
    END AS subscription
  FROM tree,
    LATERAL (
      SELECT oid, relname, relnamespace, relkind, relpartbound, relrowsecurity, relispartition
      FROM pg_class
      WHERE oid = tree.oid
      OFFSET 0
    ) c
  JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relispartition AND tree.parent <> 0`;

const OWN_CHECKS = `
  SELECT pg_partition_root(conrelid)::oid AS root, conrelid AS relation, conname AS name,
    convalidated AS "isValid"
  FROM pg_constraint
  JOIN pg_class c ON c.oid = conrelid
  WHERE (conname IN ('pgpartition_fence', 'pgpartition_bound')
      OR conname LIKE 'pgpartition\\_range\\_%')
    AND coninhcount = 0
    AND relispartition`;

const MARKS = `
  SELECT jsonb_object_agg(relation::oid, marks)::text AS marks
  FROM pgpartition.given
  WHERE pg_partition_root(relation) = ANY ($1::oid[])`;

const SUSPECTS = readSqlFile("queries", "inheritance-suspects.sql");
const GAPS = readSqlFile("queries", "inheritance-gaps.sql");

type Below = Pick<Relation, "partitions" | "gaps" | "ownChecks">;
type OfRoot<Row> = Row & { readonly root: number };

/** Returns a look-up of what lies below each of `roots`. */
export async function readPartitions(
  session: Session,
  { catalog, hasCitus }: Server,
  roots: readonly number[],
): Promise<(root: number) => Below> {
  const rows = await session.query<PartitionRow>(partitionsSql(hasCitus), [roots]);
  const ownChecks = await session.query<OfRoot<Below["ownChecks"][number]>>(OWN_CHECKS, []);
  const suspects = (await session.query<{ root: number }>(SUSPECTS, [roots, roots])).map(
    ({ root }) => root,
  );
  const hasMarks = suspects.length > 0 && catalog.version >= 2 && catalog.access !== "none";
  const [given] = hasMarks ? await session.query<{ marks: string | null }>(MARKS, [suspects]) : [];
  const gaps =
    suspects.length === 0
      ? []
      : await session.query<OfRoot<InheritanceGap>>(GAPS, [
          suspects,
          suspects,
          given?.marks ?? "{}",
          false,
        ]);
  const children = groupBy(rows, ({ parent }) => parent);
  const gapsOf = groupBy(gaps, ({ root }) => root);
  const below = (parent: number): Partition[] =>
    (children.get(parent) ?? []).map((row) => ({
      oid: row.oid,
      name: { schema: row.schema, name: row.name },
      bound: row.bound,
      foreign: row.foreign,
      readable: row.readable,
      detachPending: row.pending,
      partitioning: row.partitioning ?? undefined,
      heapBytes: row.bytes === null ? undefined : Number(row.bytes),
      subscription: row.subscription ?? undefined,
      partitions: below(row.oid),
    }));
  return (root) => ({
    partitions: below(root),
    gaps: gapsOf.get(root) ?? [],
    ownChecks: ownChecks.filter((each) => each.root === root),
  });
}

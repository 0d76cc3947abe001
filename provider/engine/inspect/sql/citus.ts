// SQL for facts that Citus keeps elsewhere than PostgreSQL does.

/** SQL for the `Distribution` of a relation's oid. */
export const distributionOf = (oid: string): string => `(
  SELECT json_build_object(
    'column', CASE WHEN partmethod = 'h' THEN column_to_column_name(logicalrelid, partkey) END,
    'isReference', repmodel = 't',
    'colocation', colocationid)
  FROM pg_dist_partition
  WHERE logicalrelid = ${oid})`;

/** SQL for the size of one table's rows, or with `isTotal` of all its files, wherever they are. */
export function bytesOf(oid: string, { hasCitus = false, isTotal = false }): string {
  const size = isTotal ? "total_relation_size" : "relation_size";
  return hasCitus
    ? `CASE
        WHEN ${oid} IN (
          SELECT oid FROM pg_dist_partition JOIN pg_class ON oid = logicalrelid
          WHERE relkind = 'r' AND partmethod <> 'n')
        THEN citus_${size}(${oid})
        ELSE pg_${size}(${oid})
      END`
    : `pg_${size}(${oid})`;
}

-- Those of the tables $1[n] that inheritance-gaps.sql may have something for, at a fraction of its
-- cost. Identity counts only for whole tables, since a partition gets it when it is attached.
-- OFFSET 0 keeps the planner to index look-ups: it cannot tell how few rows a recursion has.
WITH RECURSIVE family (root, relation, branches) AS (
  SELECT *, true
  FROM unnest($1::oid[], $2::oid[])
  UNION ALL
  SELECT root, inhrelid, inhrelid IN (SELECT partrelid FROM pg_partitioned_table)
  FROM family,
    LATERAL (SELECT inhrelid FROM pg_inherits WHERE inhparent = relation OFFSET 0) below
  WHERE branches
),
described AS (
  SELECT root, traits.*
  FROM
    (
      SELECT root, relation
      FROM family
      UNION ALL
      SELECT root, root
      FROM unnest($1::oid[], $2::oid[]) asked (root, child)
      WHERE root <> child
    ) members,
    LATERAL (
      SELECT
        relrowsecurity OR relreplident = 'i' AS intricate,
        -- A hash of all that a partition has to share with its table. `#` is XOR.
        hashoidextended(relowner, 2 * relreplident::int + relforcerowsecurity::int)
        # coalesce(
          CASE WHEN relacl IS NOT NULL THEN (
            SELECT bit_xor(hashtextextended(item::text, 0))
            FROM unnest(relacl) item
            WHERE NOT item = ANY (acldefault('r', relowner)))
          END,
          0)
        # (
          -- Each column's name is hashed with its settings as the seed.
          SELECT bit_xor(hashnameextended(
            attname,
            ((coalesce(attstattarget, -1)::int8 * 256 + attstorage::int) * 256
              + attcompression::int)
            # CASE
              WHEN attacl IS NULL AND attoptions IS NULL AND attidentity = '' THEN 0
              ELSE coalesce(
                hashtextextended(
                  nullif(
                    concat(
                      attacl,
                      (SELECT string_agg(option, ',' ORDER BY option)
                       FROM unnest(attoptions) option
                       WHERE option LIKE 'n\_distinct%'),
                      CASE
                        WHEN (SELECT $1::oid[] = $2::oid[])
                          AND current_setting('server_version_num')::int >= 170000
                        THEN attidentity
                      END),
                    ''),
                  0),
                0)
            END))
          FROM pg_attribute
          WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped
        ) AS settings
      FROM pg_class
      WHERE oid = relation
      OFFSET 0
    ) traits
)
SELECT root
FROM described
GROUP BY root
HAVING bool_or(intricate) OR min(settings) <> max(settings)

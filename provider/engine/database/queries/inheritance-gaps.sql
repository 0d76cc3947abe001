-- The statements that give the tables at and below $2[n] the properties of the table $1[n].
-- OFFSET 0 keeps the planner to index look-ups: it cannot tell how few rows a recursion has.
WITH RECURSIVE family (root, relation) AS (
  SELECT *
  FROM unnest($1::oid[], $2::oid[])
  UNION ALL
  SELECT root, inhrelid
  FROM family,
    LATERAL (SELECT inhrelid FROM pg_inherits WHERE inhparent = relation OFFSET 0) below
),

parent AS MATERIALIZED (
  SELECT
    root_row.oid, root_row.relowner, root_row.relacl,
    root_row.relrowsecurity, root_row.relforcerowsecurity, root_row.relreplident,
    EXISTS (
      SELECT FROM pg_attribute
      WHERE attrelid = root_row.oid AND attacl IS NOT NULL) AS has_column_grants
  FROM pg_class root_row
  WHERE root_row.oid = ANY ($1::oid[])
),

pair AS MATERIALIZED (
  SELECT
    root_row.oid AS root, child_row.oid::regclass AS child,
    child_row.relkind = 'f' AS is_foreign,
    root_row.relowner AS owner, child_row.relowner AS child_owner,
    root_row.relacl AS acl, child_row.relacl AS child_acl,
    root_row.has_column_grants,
    root_row.relrowsecurity AS secured, child_row.relrowsecurity AS child_secured,
    root_row.relforcerowsecurity AS forced, child_row.relforcerowsecurity AS child_forced,
    root_row.relreplident AS identity, child_row.relreplident AS child_identity
  FROM family
  JOIN parent root_row ON root_row.oid = root,
    LATERAL (SELECT * FROM pg_class WHERE oid = relation OFFSET 0) child_row
  WHERE relation <> root
),

column_gap AS MATERIALIZED (
  SELECT
    root, child, is_foreign, child_row.attname,
    child_row.attacl IS NOT NULL AS granted,
    root_row.attstattarget, root_row.attstorage, root_row.attcompression,
    ARRAY(
      SELECT option
      FROM unnest(root_row.attoptions) option
      WHERE option ~ '^n_distinct'
      ORDER BY 1) AS attoptions,
    ARRAY(
      SELECT option
      FROM unnest(child_row.attoptions) option
      WHERE option ~ '^n_distinct'
      ORDER BY 1) AS child_options,
    root_row.attidentity <> '' AND child_row.attidentity = '' AS lacks_identity,
    root_row.attstattarget IS DISTINCT FROM child_row.attstattarget AS other_target,
    root_row.attstorage <> child_row.attstorage AS other_storage,
    root_row.attcompression <> child_row.attcompression AS other_compression
  FROM pair
  JOIN pg_attribute child_row
    ON child_row.attrelid = child
    AND child_row.attnum > 0
    AND NOT child_row.attisdropped
  JOIN pg_attribute root_row
    ON root_row.attrelid = root
    AND root_row.attname = child_row.attname
    AND root_row.attrelid = ANY ($1::oid[])
  WHERE child_row.attacl IS NOT NULL
    -- Some releases keep options of their own beside the two that a user can set.
    OR concat(root_row.attoptions, child_row.attoptions) LIKE '%n_distinct%'
    OR (root_row.attidentity <> child_row.attidentity
      AND current_setting('server_version_num')::int >= 170000)
    OR (root_row.attstattarget, root_row.attstorage, root_row.attcompression)
      IS DISTINCT FROM (child_row.attstattarget, child_row.attstorage, child_row.attcompression)
),

-- The grants of both sides are written as statements on the child, so that they can be compared.
granted AS (
  SELECT
    root, child,
    array_agg(DISTINCT entry ORDER BY entry) FILTER (WHERE side = root) AS wanted,
    array_agg(DISTINCT entry ORDER BY entry) FILTER (WHERE side <> root) AS present,
    string_agg(DISTINCT grantee_name, ', ') FILTER (WHERE side <> root) AS grantees
  FROM pair,
    LATERAL (
      -- A foreign table cannot have row security, so it is not granted when the parent has that.
      SELECT root
      WHERE NOT (is_foreign AND secured)
      UNION ALL
      SELECT child
    ) sides (side),
    LATERAL (
      SELECT NULL::name, CASE side WHEN root THEN acl ELSE child_acl END
      UNION ALL
      SELECT attname, attacl
      FROM pg_attribute
      WHERE attrelid = side AND NOT attisdropped
    ) lists (attname, list),
    aclexplode(list) item,
    LATERAL (
      SELECT CASE item.grantee WHEN 0 THEN 'PUBLIC' ELSE item.grantee::regrole::text END
    ) named (grantee_name),
    format(
      'GRANT %s%s ON %s TO %s%s',
      item.privilege_type, ' (' || quote_ident(attname) || ')',
      child,
      grantee_name, CASE WHEN item.is_grantable THEN ' WITH GRANT OPTION' END) entry
  WHERE
    (acl IS DISTINCT FROM child_acl
      OR has_column_grants
      OR (is_foreign AND secured)
      OR child IN (SELECT child FROM column_gap WHERE granted))
    AND item.grantee <> CASE side WHEN root THEN owner ELSE child_owner END
  GROUP BY root, child
),

policy AS (
  SELECT
    root, child,
    policy_row.polrelid = root AS wanted,
    policy_row.polname,
    -- A subquery names the table itself, which is only right for the partition when PostgreSQL
    -- can print it so: when their columns are numbered alike.
    policy_row.polrelid <> root
      OR (concat(policy_row.polqual, policy_row.polwithcheck) !~ ':varattno 0 '
        AND (printed_for = child
          OR concat(policy_row.polqual, policy_row.polwithcheck) !~ 'SUBLINK')) AS portable,
    concat_ws(
      ' ',
      format(
        'CREATE POLICY %I ON %s AS %s FOR %s TO %s',
        policy_row.polname,
        child,
        CASE WHEN policy_row.polpermissive THEN 'PERMISSIVE' ELSE 'RESTRICTIVE' END,
        CASE policy_row.polcmd
          WHEN 'r' THEN 'SELECT'
          WHEN 'a' THEN 'INSERT'
          WHEN 'w' THEN 'UPDATE'
          WHEN 'd' THEN 'DELETE'
          ELSE 'ALL'
        END,
        (SELECT string_agg(CASE role WHEN 0 THEN 'PUBLIC' ELSE role::regrole::text END, ', ')
         FROM unnest(policy_row.polroles) role)),
      'USING (' || pg_get_expr(policy_row.polqual, printed_for) || ')',
      'WITH CHECK (' || pg_get_expr(policy_row.polwithcheck, printed_for) || ')') AS statement
  FROM pair,
    LATERAL (VALUES (root), (child::oid)) sides (side)
    JOIN pg_policy policy_row ON policy_row.polrelid = side,
    LATERAL (
      SELECT CASE
        WHEN side = root AND EXISTS (
          SELECT attname, attnum
          FROM pg_attribute
          WHERE attrelid = root AND attnum > 0 AND NOT attisdropped
          EXCEPT
          SELECT attname, attnum
          FROM pg_attribute
          WHERE attrelid = child)
        THEN root
        ELSE child::oid
      END
      OFFSET 0
    ) printing (printed_for)
  WHERE NOT is_foreign AND (secured OR child_secured)
),

policies AS (
  SELECT
    root, child,
    -- If one policy cannot be copied none is, and row security then shows the partition to nobody.
    CASE WHEN bool_and(portable)
      THEN array_agg(statement ORDER BY polname) FILTER (WHERE wanted)
    END AS wanted,
    array_agg(statement ORDER BY polname) FILTER (WHERE NOT wanted) AS present,
    array_agg(format('DROP POLICY %I ON %s', polname, child)) FILTER (WHERE NOT wanted) AS drops
  FROM policy
  GROUP BY root, child
),

gap (root, child, position, topic, exclusive, statements) AS (
  SELECT root, child, 1, 'owner', true,
    ARRAY[format('ALTER TABLE ONLY %s OWNER TO %s', child, owner::regrole)]
  FROM pair
  WHERE owner <> child_owner

  UNION ALL
  SELECT root, child, 2, 'row security', true,
    ARRAY[format(
      'ALTER TABLE ONLY %s %s ROW LEVEL SECURITY, %s ROW LEVEL SECURITY',
      child,
      CASE WHEN secured THEN 'ENABLE' ELSE 'DISABLE' END,
      CASE WHEN forced THEN 'FORCE' ELSE 'NO FORCE' END)]
  FROM pair
  WHERE NOT is_foreign AND (secured, forced) <> (child_secured, child_forced)

  UNION ALL
  SELECT root, child, 3, 'policies', true, drops || wanted
  FROM policies
  WHERE wanted IS DISTINCT FROM present

  UNION ALL
  -- CASCADE takes back what a grantee has passed on. It drops no object.
  SELECT root, child, 4, 'grants', false,
    CASE WHEN present IS NOT NULL
      THEN ARRAY[format('REVOKE ALL ON %s FROM %s CASCADE', child, grantees)]
    END || wanted
  FROM granted
  WHERE wanted IS DISTINCT FROM present

  UNION ALL
  SELECT root, child, 5, 'replica identity', true,
    ARRAY[format(
      'ALTER TABLE ONLY %s REPLICA IDENTITY %s',
      child, CASE identity WHEN 'f' THEN 'FULL' WHEN 'n' THEN 'NOTHING' ELSE 'DEFAULT' END)]
  FROM pair
  WHERE NOT is_foreign AND identity <> 'i' AND identity <> child_identity

  UNION ALL
  SELECT root, child, 5, 'replica identity', true,
    ARRAY[format('ALTER TABLE ONLY %s REPLICA IDENTITY USING INDEX %I', child, index_class.relname)]
  FROM pair
  JOIN pg_index own ON own.indrelid = child AND NOT own.indisreplident
  JOIN pg_class index_class ON index_class.oid = own.indexrelid
  WHERE identity = 'i'
    AND EXISTS (
      SELECT FROM pg_index
      WHERE indexrelid = pg_partition_root(index_class.oid) AND indrelid = root AND indisreplident)

  UNION ALL
  SELECT root, child, 6, 'column settings', exclusive,
    ARRAY[format('ALTER TABLE ONLY %s ALTER %I %s', child, attname, change)]
  FROM column_gap,
    LATERAL (
      VALUES
        (other_target, false,
         'SET STATISTICS ' || coalesce(attstattarget, -1)),
        (other_storage, true,
         'SET STORAGE ' || CASE attstorage
           WHEN 'p' THEN 'PLAIN'
           WHEN 'e' THEN 'EXTERNAL'
           WHEN 'm' THEN 'MAIN'
           ELSE 'EXTENDED'
         END),
        (other_compression, true,
         'SET COMPRESSION ' || CASE attcompression
           WHEN 'p' THEN 'pglz'
           WHEN 'l' THEN 'lz4'
           ELSE 'default'
         END),
        (attoptions <> child_options, false,
         'RESET (n_distinct, n_distinct_inherited)' || coalesce(
           format(', ALTER %I SET (', attname)
             || nullif(array_to_string(attoptions, ', '), '')
             || ')',
           ''))
    ) changes (differs, exclusive, change)
  WHERE differs AND NOT is_foreign

  UNION ALL
  -- From PostgreSQL 17, ATTACH gives a table the identity columns of its parent but leaves out the
  -- partitions below it, and DETACH then fails on them. Attaching each again mends that.
  SELECT DISTINCT root, child, 7, 'identity', true,
    ARRAY[
      format('ALTER TABLE %s DETACH PARTITION %s', inhparent::regclass, child),
      format(
        'ALTER TABLE %s ATTACH PARTITION %s %s',
        inhparent::regclass, child, pg_get_expr(child_row.relpartbound, 0))]
  FROM column_gap
  JOIN pg_inherits ON inhrelid = child AND inhparent <> root
  JOIN pg_class child_row ON child_row.oid = child
  JOIN pg_attribute above
    ON (above.attrelid, above.attname) = (inhparent, column_gap.attname)
    AND above.attidentity <> ''
  WHERE lacks_identity AND NOT is_foreign AND NOT inhdetachpending
)

SELECT root, child::oid AS relation, topic, exclusive, statements
FROM gap
ORDER BY child::oid, position

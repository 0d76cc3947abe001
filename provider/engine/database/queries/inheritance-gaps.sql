-- The statements that give the tables at and below $2[n] the properties of the table $1[n].
WITH RECURSIVE family (root, relation) AS (
  SELECT * FROM unnest($1::oid[], $2::oid[])
  UNION ALL
  SELECT root, inhrelid FROM family, LATERAL (SELECT inhrelid FROM pg_inherits WHERE inhparent = relation OFFSET 0) below
),
parent AS MATERIALIZED (
  SELECT p.oid, p.relowner, p.relacl, p.relrowsecurity, p.relforcerowsecurity, p.relreplident,
         EXISTS (SELECT FROM pg_attribute WHERE attrelid = p.oid AND attacl IS NOT NULL) AS has_column_grants
    FROM pg_class p WHERE p.oid = ANY ($1::oid[])
),
pair AS MATERIALIZED (
  SELECT p.oid AS root, c.oid::regclass AS child, c.relkind = 'f' AS is_foreign,
         p.relowner AS owner, c.relowner AS child_owner,
         p.relacl AS acl, c.relacl AS child_acl, p.has_column_grants,
         p.relrowsecurity AS secured, c.relrowsecurity AS child_secured,
         p.relforcerowsecurity AS forced, c.relforcerowsecurity AS child_forced,
         p.relreplident AS identity, c.relreplident AS child_identity
    FROM family JOIN parent p ON p.oid = root , LATERAL (SELECT * FROM pg_class WHERE oid = relation OFFSET 0) c WHERE relation <> root
),
column_gap AS MATERIALIZED (
  SELECT root, child, is_foreign, c.attname, c.attacl IS NOT NULL AS granted,
         p.attstattarget, p.attstorage, p.attcompression,
         ARRAY(SELECT option FROM unnest(p.attoptions) option WHERE option ~ '^n_distinct' ORDER BY 1) AS attoptions,
         ARRAY(SELECT option FROM unnest(c.attoptions) option WHERE option ~ '^n_distinct' ORDER BY 1) AS child_options,
         p.attidentity <> '' AND c.attidentity = '' AS lacks_identity,
         p.attstattarget IS DISTINCT FROM c.attstattarget AS other_target,
         p.attstorage <> c.attstorage AS other_storage,
         p.attcompression <> c.attcompression AS other_compression
    FROM pair
    JOIN pg_attribute c ON c.attrelid = child AND c.attnum > 0 AND NOT c.attisdropped
    JOIN pg_attribute p ON p.attrelid = root AND p.attname = c.attname AND p.attrelid = ANY ($1::oid[])
   -- Some releases keep options of their own beside the two that a user can set.
   WHERE c.attacl IS NOT NULL OR concat(p.attoptions, c.attoptions) LIKE '%n_distinct%'
      OR (p.attidentity <> c.attidentity AND current_setting('server_version_num')::int >= 170000)
      OR (p.attstattarget, p.attstorage, p.attcompression) IS DISTINCT FROM (c.attstattarget, c.attstorage, c.attcompression)
),
granted AS (
  SELECT root, child,
         array_agg(DISTINCT entry ORDER BY entry) FILTER (WHERE side = root) AS wanted,
         array_agg(DISTINCT entry ORDER BY entry) FILTER (WHERE side <> root) AS present,
         string_agg(DISTINCT grantee_name, ', ') FILTER (WHERE side <> root) AS grantees
    FROM pair,
         -- A foreign table cannot have row security, so it is not granted when the parent has that.
         LATERAL (SELECT root WHERE NOT (is_foreign AND secured) UNION ALL SELECT child) sides (side),
         LATERAL (SELECT NULL::name, CASE side WHEN root THEN acl ELSE child_acl END
                  UNION ALL
                  SELECT attname, attacl FROM pg_attribute WHERE attrelid = side AND NOT attisdropped) lists (attname, list),
         aclexplode(list) item,
         LATERAL (SELECT CASE item.grantee WHEN 0 THEN 'PUBLIC' ELSE item.grantee::regrole::text END) named (grantee_name),
         format('GRANT %s%s ON %s TO %s%s', item.privilege_type, ' (' || quote_ident(attname) || ')', child,
                grantee_name, CASE WHEN item.is_grantable THEN ' WITH GRANT OPTION' END) entry
   WHERE (acl IS DISTINCT FROM child_acl OR has_column_grants OR (is_foreign AND secured)
          OR child IN (SELECT child FROM column_gap WHERE granted))
     AND item.grantee <> CASE side WHEN root THEN owner ELSE child_owner END
   GROUP BY root, child
),
policy AS (
  SELECT root, child, y.polrelid = root AS wanted, y.polname,
         -- A subquery names the table itself, which is only right for the partition when PostgreSQL
         -- can print it so: when their columns are numbered alike.
         y.polrelid <> root OR (concat(y.polqual, y.polwithcheck) !~ ':varattno 0 '
           AND (printed_for = child OR concat(y.polqual, y.polwithcheck) !~ 'SUBLINK')) AS portable,
         concat_ws(' ', format('CREATE POLICY %I ON %s AS %s FOR %s TO %s', y.polname, child,
             CASE WHEN y.polpermissive THEN 'PERMISSIVE' ELSE 'RESTRICTIVE' END,
             CASE y.polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' ELSE 'ALL' END,
             (SELECT string_agg(CASE role WHEN 0 THEN 'PUBLIC' ELSE role::regrole::text END, ', ') FROM unnest(y.polroles) role)),
           'USING (' || pg_get_expr(y.polqual, printed_for) || ')',
           'WITH CHECK (' || pg_get_expr(y.polwithcheck, printed_for) || ')') AS statement
    FROM pair, LATERAL (VALUES (root), (child::oid)) sides (side) JOIN pg_policy y ON y.polrelid = side,
         LATERAL (SELECT CASE WHEN side = root AND EXISTS (
                    SELECT attname, attnum FROM pg_attribute WHERE attrelid = root AND attnum > 0 AND NOT attisdropped
                    EXCEPT SELECT attname, attnum FROM pg_attribute WHERE attrelid = child)
                  THEN root ELSE child::oid END OFFSET 0) printing (printed_for)
   WHERE NOT is_foreign AND (secured OR child_secured)
),
policies AS (
  -- If one policy cannot be copied none is, and row security then shows the partition to nobody.
  SELECT root, child,
         CASE WHEN bool_and(portable) THEN array_agg(statement ORDER BY polname) FILTER (WHERE wanted) END AS wanted,
         array_agg(statement ORDER BY polname) FILTER (WHERE NOT wanted) AS present,
         array_agg(format('DROP POLICY %I ON %s', polname, child)) FILTER (WHERE NOT wanted) AS drops
    FROM policy GROUP BY root, child
),
gap (root, child, position, topic, exclusive, statements) AS (
  SELECT root, child, 1, 'owner', true, ARRAY[format('ALTER TABLE ONLY %s OWNER TO %s', child, owner::regrole)]
    FROM pair WHERE owner <> child_owner
  UNION ALL
  SELECT root, child, 2, 'row security', true,
         ARRAY[format('ALTER TABLE ONLY %s %s ROW LEVEL SECURITY, %s ROW LEVEL SECURITY', child,
                      CASE WHEN secured THEN 'ENABLE' ELSE 'DISABLE' END, CASE WHEN forced THEN 'FORCE' ELSE 'NO FORCE' END)]
    FROM pair WHERE NOT is_foreign AND (secured, forced) <> (child_secured, child_forced)
  UNION ALL
  SELECT root, child, 3, 'policies', true, drops || wanted FROM policies WHERE wanted IS DISTINCT FROM present
  UNION ALL
  -- CASCADE takes back what a grantee has passed on. It drops no object.
  SELECT root, child, 4, 'grants', false,
         CASE WHEN present IS NOT NULL THEN ARRAY[format('REVOKE ALL ON %s FROM %s CASCADE', child, grantees)] END || wanted
    FROM granted WHERE wanted IS DISTINCT FROM present
  UNION ALL
  SELECT root, child, 5, 'replica identity', true,
         ARRAY[format('ALTER TABLE ONLY %s REPLICA IDENTITY %s', child,
                      CASE identity WHEN 'f' THEN 'FULL' WHEN 'n' THEN 'NOTHING' ELSE 'DEFAULT' END)]
    FROM pair WHERE NOT is_foreign AND identity <> 'i' AND identity <> child_identity
  UNION ALL
  SELECT root, child, 5, 'replica identity', true,
         ARRAY[format('ALTER TABLE ONLY %s REPLICA IDENTITY USING INDEX %I', child, x.relname)]
    FROM pair JOIN pg_index own ON own.indrelid = child AND NOT own.indisreplident JOIN pg_class x ON x.oid = own.indexrelid
   WHERE identity = 'i'
     AND EXISTS (SELECT FROM pg_index WHERE indexrelid = pg_partition_root(x.oid) AND indrelid = root AND indisreplident)
  UNION ALL
  SELECT root, child, 6, 'column settings', exclusive, ARRAY[format('ALTER TABLE ONLY %s ALTER %I %s', child, attname, change)]
    FROM column_gap, LATERAL (VALUES
           (other_target, false, 'SET STATISTICS ' || coalesce(attstattarget, -1)),
           (other_storage, true, 'SET STORAGE ' || CASE attstorage WHEN 'p' THEN 'PLAIN' WHEN 'e' THEN 'EXTERNAL' WHEN 'm' THEN 'MAIN' ELSE 'EXTENDED' END),
           (other_compression, true, 'SET COMPRESSION ' || CASE attcompression WHEN 'p' THEN 'pglz' WHEN 'l' THEN 'lz4' ELSE 'default' END),
           (attoptions <> child_options, false, 'RESET (n_distinct, n_distinct_inherited)'
              || coalesce(format(', ALTER %I SET (', attname) || nullif(array_to_string(attoptions, ', '), '') || ')', ''))
         ) changes (differs, exclusive, change)
   WHERE differs AND NOT is_foreign
  UNION ALL
  -- From PostgreSQL 17, ATTACH gives a table the identity columns of its parent but leaves out the
  -- partitions below it, and DETACH then fails on them. Attaching each again mends that.
  SELECT DISTINCT root, child, 7, 'identity', true,
         ARRAY[format('ALTER TABLE %s DETACH PARTITION %s', inhparent::regclass, child),
               format('ALTER TABLE %s ATTACH PARTITION %s %s', inhparent::regclass, child, pg_get_expr(c.relpartbound, 0))]
    FROM column_gap JOIN pg_inherits ON inhrelid = child AND inhparent <> root JOIN pg_class c ON c.oid = child
    JOIN pg_attribute above ON (above.attrelid, above.attname) = (inhparent, column_gap.attname) AND above.attidentity <> ''
   WHERE lacks_identity AND NOT is_foreign AND NOT inhdetachpending
)
SELECT root, child::oid AS relation, topic, exclusive, statements FROM gap ORDER BY child::oid, position

-- The statements that give the tables at and below $2[n] the properties of the table $1[n]. They
-- take away only what we gave: $3 has the marks of that, by oid. With $4 the tables are new, and
-- all that they have is ours. OFFSET 0 keeps the planner to index look-ups: it cannot tell how few
-- rows a recursion has.
WITH RECURSIVE family (root, relation) AS (
  SELECT *
  FROM unnest($1::oid[], $2::oid[])
  UNION ALL
  SELECT root, inhrelid
  FROM family,
    LATERAL (SELECT inhrelid FROM pg_inherits WHERE inhparent = relation OFFSET 0) below
),

pair AS MATERIALIZED (
  SELECT
    root, relation::regclass AS child,
    child_row.relkind = 'f' AS is_foreign,
    root_row.relowner AS owner, child_row.relowner AS child_owner,
    root_row.relrowsecurity AS secured,
    coalesce($3::jsonb->relation::text, '[]') AS marks
  FROM family,
    LATERAL (SELECT * FROM pg_class WHERE oid = root OFFSET 0) root_row,
    LATERAL (SELECT * FROM pg_class WHERE oid = relation OFFSET 0) child_row
  WHERE relation <> root
),

-- Each thing in which a side differs from a bare table, with the statements that give it to the
-- child and take it away. A table has one `setting` for each `slot`. Where someone else has chosen
-- another setting than we gave, the mark no longer fits, but for those that decide access.
trait AS MATERIALIZED (
  SELECT
    root, child, side.oid = root AS is_wanted, found.*, mark,
    $4::boolean OR marks ? mark AS is_ours
  FROM pair,
    LATERAL (SELECT * FROM pg_class WHERE oid IN (root, child) OFFSET 0) side,
    LATERAL (
      SELECT
        'row security', slot, '', true,
        format('ALTER TABLE ONLY %s %s ROW LEVEL SECURITY', child, giving),
        format('ALTER TABLE ONLY %s %s ROW LEVEL SECURITY', child, taking)
      FROM (VALUES
        (side.relrowsecurity, 'row security', 'ENABLE', 'DISABLE'),
        (side.relforcerowsecurity, 'forced row security', 'FORCE', 'NO FORCE')
      ) flags (is_set, slot, giving, taking)
      WHERE is_set AND NOT is_foreign

      UNION ALL
      SELECT
        'policies', 'policy ' || polname, statement, true,
        -- A subquery names the table itself, which is only right for the partition when PostgreSQL
        -- can print it so: when their columns are numbered alike.
        CASE
          WHEN concat(polqual, polwithcheck) !~ ':varattno 0 '
            AND (printed_for = child OR concat(polqual, polwithcheck) !~ 'SUBLINK')
          THEN statement
        END,
        format('DROP POLICY %I ON %s', polname, child)
      FROM pg_policy,
        LATERAL (
          SELECT CASE
            WHEN polrelid = root AND EXISTS (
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
        ) printing (printed_for),
        concat_ws(
          ' ',
          format(
            'CREATE POLICY %I ON %s AS %s FOR %s TO %s',
            polname,
            child,
            CASE WHEN polpermissive THEN 'PERMISSIVE' ELSE 'RESTRICTIVE' END,
            CASE polcmd
              WHEN 'r' THEN 'SELECT'
              WHEN 'a' THEN 'INSERT'
              WHEN 'w' THEN 'UPDATE'
              WHEN 'd' THEN 'DELETE'
              ELSE 'ALL'
            END,
            (SELECT string_agg(CASE role WHEN 0 THEN 'PUBLIC' ELSE role::regrole::text END, ', ')
             FROM unnest(polroles) role)),
          'USING (' || pg_get_expr(polqual, printed_for) || ')',
          'WITH CHECK (' || pg_get_expr(polwithcheck, printed_for) || ')') statement
      WHERE polrelid = side.oid AND NOT is_foreign AND (secured OR polrelid = child)

      UNION ALL
      SELECT
        'grants', format('%s to %s', privilege, grantee_name), bool_or(is_grantable)::text, false,
        format(
          'GRANT %s ON %s TO %s%s',
          privilege, child, grantee_name,
          CASE WHEN bool_or(is_grantable) THEN ' WITH GRANT OPTION' END),
        -- CASCADE takes back what a grantee has passed on. It drops no object.
        format('REVOKE %s ON %s FROM %s CASCADE', privilege, child, grantee_name)
      FROM
        (
          SELECT NULL::name, side.relacl
          UNION ALL
          SELECT attname, attacl
          FROM pg_attribute
          WHERE attrelid = side.oid AND NOT attisdropped AND attacl IS NOT NULL
        ) lists (attname, list),
        aclexplode(list),
        concat(privilege_type, ' (' || quote_ident(attname) || ')') privilege,
        LATERAL (
          SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        ) named (grantee_name)
      WHERE grantee <> side.relowner
      GROUP BY privilege, grantee_name

      UNION ALL
      SELECT
        'replica identity', 'replica identity', side.relreplident::text, true,
        format('ALTER TABLE ONLY %s REPLICA IDENTITY ', child) || CASE side.relreplident
          WHEN 'f' THEN 'FULL'
          -- That would stop the updates of a partition that is published.
          WHEN 'n' THEN CASE WHEN $4 THEN 'NOTHING' END
        END,
        format('ALTER TABLE ONLY %s REPLICA IDENTITY DEFAULT', child)
      WHERE side.relreplident IN ('f', 'n') AND NOT is_foreign

      UNION ALL
      SELECT
        'replica identity', 'replica identity', whole::text, true,
        (SELECT format('ALTER TABLE ONLY %s REPLICA IDENTITY USING INDEX %I', child, relname)
         FROM pg_index own
         JOIN pg_class ON oid = own.indexrelid
         WHERE own.indrelid = child AND pg_partition_root(oid) = whole),
        format('ALTER TABLE ONLY %s REPLICA IDENTITY DEFAULT', child)
      FROM pg_index, coalesce(pg_partition_root(indexrelid), indexrelid) whole
      WHERE side.relreplident = 'i' AND indrelid = side.oid AND indisreplident

      UNION ALL
      SELECT
        'column settings', format('%s of %I', slot, attname), setting, exclusive,
        format('ALTER TABLE ONLY %s ALTER %I ', child, attname) || format(pattern, setting),
        format('ALTER TABLE ONLY %s ALTER %I ', child, attname)
          || CASE WHEN usual IS NULL THEN format('RESET (%s)', slot) ELSE format(pattern, usual) END
      FROM pg_attribute,
        LATERAL (SELECT typstorage FROM pg_type WHERE oid = atttypid OFFSET 0) of_type,
        CAST('{"p": "PLAIN", "e": "EXTERNAL", "m": "MAIN", "x": "EXTENDED"}' AS jsonb) storages,
        LATERAL (
          VALUES
            ('statistics', coalesce(attstattarget, -1)::text, '-1', false, 'SET STATISTICS %s'),
            ('storage', storages->>attstorage::text, storages->>typstorage::text, true,
             'SET STORAGE %s'),
            ('compression', CASE attcompression WHEN 'p' THEN 'pglz' WHEN 'l' THEN 'lz4' END,
             'default', true, 'SET COMPRESSION %s')
          UNION ALL
          -- Some releases keep options of their own beside the two that a user can set.
          SELECT option_name, option_value, NULL, false, format('SET (%s = %%s)', option_name)
          FROM pg_options_to_table(attoptions)
          WHERE option_name ^@ 'n_distinct'
        ) settings (slot, setting, usual, exclusive, pattern)
      WHERE attrelid = side.oid AND attnum > 0 AND NOT attisdropped AND NOT is_foreign
        AND setting <> coalesce(usual, '')
        AND EXISTS (
          SELECT FROM pg_attribute own
            WHERE (own.attrelid, own.attname) = (child, pg_attribute.attname))
    ) found (topic, slot, setting, exclusive, giving, taking),
    LATERAL (
      SELECT CASE
        WHEN topic IN ('row security', 'policies', 'grants') THEN slot
        WHEN topic = 'replica identity' THEN concat_ws(' ', slot, side.relreplident)
        ELSE concat_ws(' ', slot, setting)
      END
    ) marking (mark)
),

-- Where someone has arranged who may use a partition, its row security is theirs too. It then gets
-- the table's grants only if they show no more rows there than in the table.
access AS MATERIALIZED (
  SELECT
    root, child,
    marks ? 'row security' OR bool_and(is_wanted OR is_ours) IS NOT FALSE AS may_secure,
    array_agg(slot || setting ORDER BY slot) FILTER (WHERE is_wanted AND topic <> 'grants')
      IS NOT DISTINCT FROM
      array_agg(slot || setting ORDER BY slot) FILTER (WHERE NOT is_wanted AND topic <> 'grants')
      AS is_alike,
    bool_or(topic = 'policies' AND NOT is_wanted AND NOT is_ours) AS has_own_policy,
    -- If one policy cannot be copied none is, and row security then shows the partition to nobody.
    bool_and(giving IS NOT NULL OR NOT is_wanted) AS is_portable
  FROM pair
  JOIN trait USING (root, child)
  WHERE topic IN ('row security', 'policies', 'grants')
  GROUP BY root, child, marks
),

due AS MATERIALIZED (
  SELECT trait.*
  FROM trait
  JOIN pair USING (root, child)
  LEFT JOIN access USING (root, child)
  WHERE is_wanted AND CASE topic
    WHEN 'row security' THEN may_secure
    WHEN 'policies' THEN may_secure AND is_portable
    -- A foreign table cannot have row security.
    WHEN 'grants'
      THEN NOT secured OR NOT is_foreign AND (may_secure AND NOT has_own_policy OR is_alike)
    ELSE true
  END
),

change AS MATERIALIZED (
  SELECT
    root, child, coalesce(due.topic, has.topic) AS topic,
    coalesce(due.exclusive, has.exclusive) AS exclusive,
    has.taking, has.mark AS taken_mark,
    due.giving, CASE WHEN due.giving IS NOT NULL THEN due.mark END AS given_mark
  FROM due
  FULL JOIN (SELECT * FROM trait WHERE NOT is_wanted) has USING (root, child, slot)
  LEFT JOIN access USING (root, child)
  WHERE has.setting IS DISTINCT FROM due.setting
    AND coalesce(has.is_ours, due.giving IS NOT NULL)
    AND NOT (slot = 'row security' AND due.topic IS NULL AND has_own_policy)
),

gap (root, child, topic, exclusive, statements) AS (
  SELECT root, child, 'owner', true,
    ARRAY[format('ALTER TABLE ONLY %s OWNER TO %s', child, owner::regrole)]
  FROM pair
  WHERE owner <> child_owner

  UNION ALL
  -- Unless it is the table that has changed hands, the partition's owner keeps its rights.
  SELECT
    root, child,
    CASE
      WHEN NOT $4 AND root IN (SELECT root FROM pair WHERE owner = child_owner) THEN 'owner rights'
      ELSE 'former owner'
    END,
    false,
    ARRAY[format('GRANT ALL ON %s TO %s', child, child_owner::regrole)]
  FROM pair
  WHERE owner <> child_owner AND NOT (SELECT rolsuper FROM pg_roles WHERE oid = child_owner)

  UNION ALL
  SELECT root, child, 'own access', false, '{}'
  FROM access
  JOIN pair USING (root, child)
  WHERE secured AND NOT is_foreign AND (NOT may_secure OR has_own_policy) AND NOT is_alike

  UNION ALL
  SELECT root, child, topic, bool_or(exclusive),
    array_remove(array_agg(taking ORDER BY taking) || array_agg(giving ORDER BY giving), NULL)
      -- A REVOKE on a table also reaches its columns.
      || CASE WHEN topic = 'grants' AND count(taking) > 0 THEN ARRAY(
           SELECT giving
           FROM trait kept
           WHERE (kept.root, kept.child, kept.topic) = (change.root, change.child, 'grants')
             AND NOT is_wanted
             AND slot ~ '^[A-Z]+ [(]'
             AND NOT EXISTS (
               SELECT FROM change taken
               WHERE (taken.child, taken.taken_mark) = (kept.child, kept.mark)))
         END
      || CASE WHEN NOT $4 THEN ARRAY[format(
           'SELECT pgpartition.note_given(%L, %L, %L)',
           child, array_remove(array_agg(given_mark ORDER BY given_mark), NULL),
           array_remove(array_agg(taken_mark ORDER BY taken_mark), NULL))]
         END
  FROM change
  GROUP BY root, child, topic

  UNION ALL
  SELECT root, child, 'marks', false,
    ARRAY[format('SELECT pgpartition.note_given(%L, %L, NULL)', child, array_agg(mark))]
  FROM due
  WHERE $4
  GROUP BY root, child

  UNION ALL
  -- From PostgreSQL 17, ATTACH gives a table the identity columns of its parent but leaves out the
  -- partitions below it, and DETACH then fails on them. Attaching each again mends that.
  SELECT root, child, 'identity', true,
    ARRAY[
      format('ALTER TABLE %s DETACH PARTITION %s', inhparent::regclass, child),
      format(
        'ALTER TABLE %s ATTACH PARTITION %s %s',
        inhparent::regclass, child,
        (SELECT pg_get_expr(relpartbound, 0) FROM pg_class WHERE oid = child))]
  FROM pair
  JOIN pg_inherits ON inhrelid = child AND inhparent <> root
  WHERE current_setting('server_version_num')::int >= 170000
    AND NOT is_foreign
    AND NOT inhdetachpending
    AND EXISTS (
      SELECT FROM pg_attribute above
      JOIN pg_attribute own USING (attname)
      WHERE (above.attrelid, own.attrelid) = (inhparent, child)
        AND above.attidentity <> '' AND own.attidentity = '')
)

SELECT root, child::oid AS relation, topic, exclusive, statements
FROM gap
ORDER BY child::oid, array_position('{owner,row security,policies,grants}', topic), topic

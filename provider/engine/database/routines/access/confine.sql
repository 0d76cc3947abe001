-- What we make from a table's rows, or take out of it, is open to nobody whom the table is not.
-- Attached partitions follow the table by rules/inheritance.sql.

-- The tables outside each managed one that have its rows. `kind` says whose their grants are:
-- - working: all are ours
-- - held: those that we gave, or that the table has too
-- - copy, rollup: those that we gave
CREATE OR REPLACE FUNCTION pgpartition.offshoots(ids integer[])
RETURNS TABLE (root regclass, member regclass, kind text, follows_owner boolean)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  WITH top (table_id, relation, kind, is_tree, follows_owner) AS (
    SELECT table_id, relation, 'held', true, action = 'drop'
    FROM pgpartition.expired_partition held
    WHERE pgpartition.state_of(held) = 'detached'
    UNION ALL
    -- The mirror of an original that is kept writes as the owner that it had.
    SELECT
      table_id, relation, CASE cause WHEN 'replaced' THEN 'working' ELSE 'held' END, true,
      relation NOT IN (SELECT target FROM pgpartition.rewrite)
    FROM pgpartition.kept_table kept
    WHERE pgpartition.is_still_ours(kept)
    UNION ALL
    SELECT table_id, unnest(ARRAY[log, older_log]), 'working', false, false
    FROM pgpartition.rewrite
    UNION ALL
    SELECT
      table_id, target, 'working', parent IS NULL, false
    FROM pgpartition.rewrite
    WHERE phase <> 'swapped'
      AND (parent IS NULL OR target NOT IN (SELECT relation FROM pgpartition.rewrite_target))
    UNION ALL
    SELECT table_id, relation, 'copy', false, false
    FROM pgpartition.rewrite_target
    JOIN pgpartition.rewrite ON name = rewrite_target.rewrite AND phase <> 'swapped'
    UNION ALL
    SELECT table_id, log, 'working', false, false FROM pgpartition.conversion
    UNION ALL
    SELECT table_id, unnest(ARRAY[log, target]), 'working', false, false FROM pgpartition.move
    UNION ALL
    SELECT table_id, target, 'rollup', false, false FROM pgpartition.rollup
    UNION ALL
    SELECT table_id, to_regclass(pgpartition.counted_table(id)), 'working', false, false
    FROM pgpartition.rollup
  )
  SELECT whole, below, top.kind, top.follows_owner
  FROM top
  JOIN pgpartition.managed_table managed ON managed.id = table_id,
    pgpartition.relation_of(managed) whole,
    LATERAL (
      SELECT top.relation WHERE NOT is_tree
      UNION ALL
      SELECT pgpartition.family(top.relation) WHERE is_tree
    ) members (below)
  WHERE (ids IS NULL OR table_id = ANY (ids))
    AND coalesce(pg_partition_root(below), below) <> whole
$$;

CREATE OR REPLACE FUNCTION pgpartition.revoke_excess(
  root regclass, member regclass, all_are_ours boolean)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  excess record;
BEGIN
  FOR excess IN
    SELECT *
    FROM pgpartition.grants_on(member)
    WHERE (all_are_ours
        OR mark IN (SELECT unnest(marks) FROM pgpartition.given WHERE relation = member))
      AND pgpartition.exceeds_table(root, member, grantee, privilege, column_name)
  LOOP
    -- CASCADE takes back what a grantee has passed on. It drops no object.
    PERFORM pgpartition.run(format(
      'REVOKE %s ON %s FROM %s CASCADE',
      excess.clause, member, pgpartition.grantee_name(excess.grantee)));
    PERFORM pgpartition.note_given(member, '{}', ARRAY[excess.mark]);
  END LOOP;
END $$;

-- For a table that has just been made, and has only what default privileges gave it.
CREATE OR REPLACE FUNCTION pgpartition.confine_new(made regclass, root regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT pgpartition.tie_grants(made, made);
  SELECT pgpartition.revoke_excess(root, made, all_are_ours => true)
$$;

-- With no `ids`, for every table. Returns what could not be done, in words.
CREATE OR REPLACE FUNCTION pgpartition.confine(ids integer[]) RETURNS text[]
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET lock_timeout = '20ms'
SET jit = off
AS $$
DECLARE
  offshoot record;
  failures text[] := ARRAY[]::text[];
BEGIN
  FOR offshoot IN
    SELECT
      found.*, whole.relowner::regrole AS owner, is_orphaned,
      own.relnamespace = 'pgpartition'::regnamespace AS is_in_catalog
    FROM pgpartition.offshoots(ids) found
    JOIN pg_class own ON own.oid = member
    JOIN pg_class whole ON whole.oid = root,
      LATERAL (
        SELECT follows_owner AND own.relowner <> whole.relowner
          AND pgpartition.may_give_to(whole.relowner)
          AND has_schema_privilege(whole.relowner, own.relnamespace, 'CREATE')
      ) ownership (is_orphaned)
    WHERE pg_has_role(own.relowner, 'USAGE')
      AND has_schema_privilege(own.relnamespace, 'USAGE')
      AND (is_orphaned
        OR own.relacl IS NOT NULL
        OR EXISTS (SELECT FROM pg_attribute WHERE attrelid = own.oid AND attacl IS NOT NULL))
  LOOP
    BEGIN
      PERFORM pgpartition.tie_grants(offshoot.member, offshoot.root)
      WHERE offshoot.kind = 'held';
      PERFORM pgpartition.revoke_excess(
        offshoot.root, offshoot.member, offshoot.kind = 'working' OR offshoot.is_in_catalog);
      IF offshoot.is_orphaned THEN
        BEGIN
          PERFORM pgpartition.run(
            format('ALTER TABLE ONLY %s OWNER TO %s', offshoot.member, offshoot.owner));
        EXCEPTION WHEN lock_not_available THEN
          NULL;
        END;
      END IF;
    EXCEPTION
      -- Another run has dropped it, or is doing the same.
      WHEN undefined_table OR syntax_error OR internal_error OR lock_not_available THEN
        NULL;
      WHEN OTHERS THEN
        failures := failures || format(
          '%s may be open to a role that %s is not: %s. Revoke that yourself.',
          offshoot.member, offshoot.root, SQLERRM);
    END;
  END LOOP;
  RETURN failures;
END $$;

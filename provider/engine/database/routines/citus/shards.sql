-- On the coordinator, a distributed table's files and statistics are empty. These ask its shards.

CREATE OR REPLACE FUNCTION pgpartition.ask_shards(leaves regclass[], question text)
RETURNS TABLE (leaf regclass, answer text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $query$
DECLARE
  failure text;
  asking text := $sql$
\i ask-shards.sql
  $sql$;
BEGIN
  FOR leaf, answer, failure IN EXECUTE asking USING leaves, question LOOP
    IF failure IS NOT NULL THEN
      RAISE 'the Citus worker % did not answer', failure
        USING ERRCODE = :'connection_failure', HINT = 'Bring it back, then run the command again.';
    END IF;
    RETURN NEXT;
  END LOOP;
END $query$;

-- Of one table, without those below it. `is_total` adds its indexes and TOAST.
CREATE OR REPLACE FUNCTION pgpartition.shard_bytes(leaf regclass, is_total boolean) RETURNS bigint
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  measure text := CASE WHEN is_total THEN 'total_relation_size' ELSE 'relation_size' END;
  bytes bigint;
BEGIN
  IF (SELECT relkind <> 'r' FROM pg_class WHERE oid = leaf) THEN
    RETURN 0;
  END IF;
  EXECUTE format('SELECT citus_%s($1)', measure) INTO bytes USING leaf;
  RETURN bytes;
EXCEPTION WHEN active_sql_transaction THEN
  -- Citus measures nothing once a transaction has written. Another connection does, if it stays
  -- away from the shards that this one may have locked.
  RETURN (
    SELECT coalesce(sum(answer::bigint), 0)
    FROM pgpartition.ask_shards(ARRAY[leaf], format(
      $sql$SELECT CASE
        WHEN oid IN (SELECT relation FROM pg_locks WHERE mode = 'AccessExclusiveLock')
          THEN relpages * current_setting('block_size')::bigint
        ELSE pg_%s(oid)
      END
      FROM pg_class
      WHERE oid = to_regclass(%%1$L)$sql$,
      measure)));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.shard_rows(leaf regclass) RETURNS bigint
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $query$
  SELECT CASE WHEN bool_and(answer IS NOT NULL) THEN sum(answer::bigint)::bigint END
  FROM pgpartition.ask_shards(ARRAY[leaf], $sql$
\i shard-rows.sql
  $sql$)
$query$;

-- A shard can have no trigger of ours, so a rollup goes by a state that changes with its rows: a
-- hash of them while they are few, and else its statistics, which follow a commit within a minute.
CREATE OR REPLACE FUNCTION pgpartition.note_shard_states(root regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM set_config('pgpartition.shard_states', jsonb_object_agg(leaf::oid, state)::text, true)
  FROM (
    SELECT leaf, md5(string_agg(answer, ',' ORDER BY answer)) AS state
    FROM pgpartition.ask_shards(
      ARRAY(SELECT pgpartition.leaves_of(root)),
      $sql$SELECT concat_ws(' ', oid, CASE
        WHEN pg_relation_size(oid) <= 262144 THEN (
          SELECT concat(count(*), ' ', sum(hashtextextended((own.*)::text, 0))) FROM %1$s own)
        WHEN NOT current_setting('track_counts')::boolean THEN random()::text
        ELSE concat_ws(
          ' ', pg_postmaster_start_time(), pg_relation_size(oid), pg_stat_get_tuples_inserted(oid),
          pg_stat_get_tuples_updated(oid), pg_stat_get_tuples_deleted(oid))
      END)
      FROM CAST(CAST(%1$L AS regclass) AS oid) shard (oid)$sql$)
    GROUP BY leaf) states;
END $$;

-- As this transaction has noted it, or else as it was last seen.
CREATE OR REPLACE FUNCTION pgpartition.shard_state(leaf regclass) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT coalesce(
    nullif(current_setting('pgpartition.shard_states', true), '')::jsonb->>leaf::oid::text,
    (SELECT min(triggers) FROM pgpartition.source_leaf WHERE relation = leaf),
    'unseen')
$$;

-- Citus adds a shard's number to the name of a constraint, and gets it wrong across a DETACH or an
-- ATTACH: a foreign key that a partition has inherited bears its parent's number, and a check that
-- it is to share must bear none. This renames them on connections of its own, so it has to come
-- before its transaction has used the shards.
CREATE OR REPLACE FUNCTION pgpartition.align_shard_names(leaf regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  failure text;
  renaming text := $sql$DO $block$
    DECLARE
      suffix text := substring(%1$L FROM '(_[0-9]+)"?$');
      statement text;
    BEGIN
      SET LOCAL lock_timeout = '100ms';
      FOR statement IN
        SELECT format('ALTER TABLE %%s RENAME CONSTRAINT %%I TO %%I', shard, conname, wanted)
        FROM CAST(%1$L AS regclass) shard
        JOIN pg_class ON pg_class.oid = shard
        JOIN pg_constraint ON conrelid = shard,
          regexp_replace(
            conname,
            CASE contype WHEN 'f' THEN '_[0-9]+$' ELSE suffix || '$' END,
            CASE contype WHEN 'f' THEN suffix ELSE '' END) wanted
        WHERE conname <> wanted AND contype = CASE WHEN relispartition THEN 'f' ELSE 'c' END
      LOOP
        EXECUTE statement;
      END LOOP;
    END $block$ $sql$;
BEGIN
  IF pgpartition.is_distributed(leaf)
    AND EXISTS (SELECT FROM pg_constraint WHERE conrelid = leaf AND contype IN ('f', 'c'))
  THEN
    EXECUTE format(
      'SELECT min(result) FROM %s($1, $2, false) WHERE NOT success',
      to_regproc('run_command_on_shards'))
      INTO failure
      USING leaf, renaming;
  END IF;
  IF failure IS NOT NULL THEN
    RAISE 'the shards of % could not be made ready: %', leaf, failure
      USING ERRCODE = :'lock_not_available', HINT = 'Run the command again.';
  END IF;
END $$;

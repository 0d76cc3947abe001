-- Puts the targets in the place of the sources. All is worked out first, and the lock is then held
-- for a list of statements that read no rows.

-- A default partition's bound depends on all of its siblings, so its check is made late and anew.
CREATE OR REPLACE FUNCTION pgpartition.unbound_default(job pgpartition.rewrite) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s DROP CONSTRAINT pgpartition_bound', relation)
    FROM pgpartition.rewrite_target
    JOIN pg_constraint ON (conrelid, conname) = (relation, 'pgpartition_bound')
    WHERE rewrite = job.name AND bound = 'DEFAULT'))
$$;

-- The last work on the targets that shuts out the mirror.
CREATE OR REPLACE FUNCTION pgpartition.ready_targets(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_for_catch_up(rewrite_name, '{indexing}');
BEGIN
  PERFORM pgpartition.yield_to_dumps(job.target), pgpartition.unbound_default(job);
  PERFORM pgpartition.follow_model(job, top)
  FROM pgpartition.top_targets(job) top;
  PERFORM pgpartition.run_all(ARRAY(
    -- The mirror writes as the owner, and must see every row. The swap forces it again.
    SELECT format('ALTER TABLE ONLY %s NO FORCE ROW LEVEL SECURITY', job.target)
    FROM pg_class
    WHERE oid = job.target AND relforcerowsecurity
    UNION ALL
    SELECT DISTINCT format(setting, relation, own_index.relname)
    FROM pgpartition.rewrite_target
    JOIN pg_index own ON own.indrelid = relation
    JOIN pg_class own_index ON own_index.oid = own.indexrelid AND own_index.relkind = 'i'
    JOIN pg_index model
      ON model.indrelid = coalesce(models[1], job.parent)
      AND pgpartition.index_text(model.indexrelid) = pgpartition.index_text(own.indexrelid),
      LATERAL (VALUES
        (model.indisreplident, 'ALTER TABLE ONLY %s REPLICA IDENTITY USING INDEX %I'),
        (model.indisclustered, 'ALTER TABLE ONLY %s CLUSTER ON %I')) settings (applies, setting)
    WHERE rewrite = job.name AND applies
    UNION ALL
    -- A small one is read under the lock instead.
    SELECT format(
      'ALTER TABLE %s ADD CONSTRAINT pgpartition_bound CHECK (%s)',
      relation,
      concat_ws(
        ' AND ',
        '(' || coalesce(pg_get_partition_constraintdef(models[1]), 'true') || ')',
        (SELECT string_agg('NOT (' || sibling.predicate || ')', ' AND ')
         FROM pgpartition.rewrite_target sibling
         WHERE sibling.rewrite = job.name)))
    FROM pgpartition.rewrite_target
    WHERE (rewrite, bound) = (job.name, 'DEFAULT')
      AND cardinality(job.sources) = 1
      AND pgpartition.scan_ms(pgpartition.heap_bytes(relation)) > 1));
  PERFORM pgpartition.apply_log(job.name), pgpartition.hide_targets(job, logged => true);
END $$;

-- Under the lock: nothing may be left in the log.
CREATE OR REPLACE FUNCTION pgpartition.seal_rewrite(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.rewrite_named(rewrite_name);
BEGIN
  IF job.handover = 'mirror' THEN
    PERFORM pgpartition.assert_mirrored(job);
  ELSIF job.handover = 'tally' THEN
    PERFORM pgpartition.assert_proven(job);
  ELSE
    PERFORM pgpartition.apply_log(job.name), pgpartition.hide_targets(job, logged => true);
  END IF;
  -- A dump that has listed the tables and not yet locked them fails on this one.
  PERFORM pgpartition.drop_table(job.log, 'scratch'), pgpartition.enter_phase(job, 'swapped');
END $$;

-- The rows of a table that is out of use must not stop those that they refer to from being deleted.
CREATE OR REPLACE FUNCTION pgpartition.shed_foreign_keys(leaving regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', member, conname)
    FROM pgpartition.family(leaving) member
    JOIN pg_constraint ON (conrelid, contype, conparentid) = (member, 'f', 0)));
END $$;

-- The statements that exchange the partitions. The targets still have their working names.
CREATE OR REPLACE FUNCTION pgpartition.exchange_sql(job pgpartition.rewrite) RETURNS text[]
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  WITH top AS (
    SELECT
      made.*,
      EXISTS (
        SELECT FROM pg_constraint
        WHERE (conrelid, conname) = (relation, 'pgpartition_bound')) AS is_checked
    FROM pgpartition.rewrite_target made
    WHERE rewrite = job.name AND bound IS NOT NULL)
  SELECT ARRAY(
    SELECT statement
    FROM (
      SELECT 1, format('ALTER TABLE %s DETACH PARTITION %s', job.parent, source)
      FROM unnest(job.sources) source
      UNION ALL
      SELECT 2, format('SELECT pgpartition.shed_foreign_keys(%L)', source)
      FROM unnest(job.sources) source
      WHERE EXISTS (
        SELECT FROM pgpartition.family(source) member
        JOIN pg_constraint ON (conrelid, contype) = (member, 'f'))
      UNION ALL
      SELECT 3, format('ALTER TABLE %s DETACH PARTITION %s', job.target, relation)
      FROM top
      WHERE relation <> job.target
      UNION ALL
      -- The check of a default partition holds beside its old siblings, and rules out the new ones.
      -- One that has none comes last, and so is read only once.
      SELECT
        CASE WHEN bound <> 'DEFAULT' THEN 5 WHEN is_checked THEN 4 ELSE 6 END,
        format('ALTER TABLE %s ATTACH PARTITION %s %s', job.parent, relation, bound)
      FROM top
      UNION ALL
      SELECT 7, format('ALTER TABLE %s DROP CONSTRAINT pgpartition_bound', relation)
      FROM top
      WHERE is_checked
      UNION ALL
      SELECT 7, format('SELECT pgpartition.reset_senders(%L)', job.parent)
      WHERE current_setting('server_version_num')::int < 150000
      UNION ALL
      SELECT 8, unnest(after_attach) FROM pgpartition.rewrite_target WHERE rewrite = job.name
      UNION ALL
      -- So that it does not pass for a partition.
      SELECT 9, format(
        'ALTER TABLE %s RENAME TO %I',
        member, pgpartition.name_beside(member, 'replaced_' || relname))
      FROM unnest(job.sources) source, pgpartition.family(source) member
      JOIN pg_class ON oid = member
    ) listed (turn, statement)
    ORDER BY turn)
$$;

-- The statements that give each target its schema and its name, or another if that has been taken.
CREATE OR REPLACE FUNCTION pgpartition.naming_sql(job pgpartition.rewrite) RETURNS text[]
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT ARRAY(
    SELECT concat_ws(
      '; ',
      CASE WHEN relname <> free THEN format('ALTER TABLE %s RENAME TO %I', relation, free) END,
      CASE WHEN nspname <> schema_name THEN
        format('ALTER TABLE %I.%I SET SCHEMA %I', nspname, free, schema_name)
      END)
    FROM pgpartition.rewrite_target
    JOIN pg_class ON pg_class.oid = relation
    JOIN pg_namespace ON pg_namespace.oid = relnamespace,
      to_regclass(format('%I.%I', schema_name, table_name)) holder,
      LATERAL (
        SELECT CASE
          WHEN holder = relation
            OR job.parent IS NOT NULL
              AND holder IN (SELECT pgpartition.family(source) FROM unnest(job.sources) source)
          THEN table_name
          ELSE pgpartition.name_in(to_regnamespace(quote_ident(schema_name)), table_name)
        END
      ) names (free)
    WHERE rewrite = job.name AND (nspname, relname) <> (schema_name, free))
$$;

-- For a whole table, the conversion's own statements follow these.
CREATE OR REPLACE FUNCTION pgpartition.queue_swap(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_for_catch_up(rewrite_name, '{indexing,mirroring}');
  leaving regclass[] := ARRAY(SELECT pgpartition.family(source) FROM unnest(job.sources) source);
  dump integer := (
    SELECT min(process)
    FROM pgpartition.snapshot_holders(false)
    WHERE process = ANY (pgpartition.running_dumps()));
  secured record;
BEGIN
  IF dump IS NOT NULL THEN
    RAISE 'process % (pg_dump) has listed the tables as they are now', dump
      USING ERRCODE = :'session_in_the_way',
        HINT = 'Run the command again when the dump has ended, or raise retryTimeout.';
  END IF;
  -- From here on, nothing can void the proof.
  PERFORM pgpartition.lock_patiently(VARIADIC
    job.parent || pgpartition.captured_tables(job) || leaving
    || ARRAY(SELECT pgpartition.family(job.target)) || job.log);
  PERFORM pgpartition.open_rewrite(job.name, ARRAY[job.phase]), pgpartition.assert_proven(job);
  IF job.handover = 'mirror' THEN
    PERFORM pgpartition.assert_mirrored(job);
    IF job.parent IS NOT NULL AND EXISTS (SELECT FROM pgpartition.keys_to_stage(job)) THEN
      RAISE 'the copy of % still lacks a foreign key', job.sources[1]
        USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
    END IF;
  ELSIF job.handover = 'remote' THEN
    PERFORM pgpartition.apply_log(job.name);
  END IF;
  IF EXISTS (
    SELECT
    FROM pgpartition.top_targets(job) top,
      pgpartition.gaps_between(
        ARRAY[pgpartition.model_of(job, top)::oid], ARRAY[top::oid],
        pgpartition.marks_below(ARRAY[top::oid]),
        are_new => NOT pgpartition.is_new_partition(job, top)) gap
    WHERE topic IN ('owner', 'grants', 'policies')
      OR topic = 'row security' AND gap.relation <> job.target)
  THEN
    RAISE 'who may use % has changed since its copy was made ready', job.sources[1]
      USING ERRCODE = :'needs_fallback', HINT = 'Run the command again.';
  END IF;
  SELECT relrowsecurity, relforcerowsecurity INTO secured
  FROM pg_class
  WHERE oid = pgpartition.model_of(job, job.target);
  PERFORM set_config('pgpartition.queue', ARRAY(
    SELECT statement
    FROM (
      SELECT 1, format('SELECT pgpartition.seal_rewrite(%L)', job.name)
      UNION ALL
      -- The sources keep their triggers for now, which turn away any write that names them.
      SELECT 2, pgpartition.capture_sql(job, $body$
        RAISE '% has been replaced, and takes no writes', TG_RELID::regclass
          USING ERRCODE = 'object_not_in_prerequisite_state';$body$)
      UNION ALL
      SELECT 3, statement FROM pgpartition.capture_removals(job) WHERE member <> ALL (leaving)
      UNION ALL
      SELECT 4, format('DROP INDEX %s', indexrelid::regclass)
      FROM pg_index
      JOIN pg_class ON oid = indexrelid AND relname = 'pgpartition_locator_' || job.name
      WHERE indrelid = job.target
      UNION ALL
      SELECT 5, format(
        'ALTER TABLE ONLY %s %s ROW LEVEL SECURITY, %s FORCE ROW LEVEL SECURITY',
        job.target, CASE WHEN secured.relrowsecurity THEN 'ENABLE' ELSE 'DISABLE' END,
        CASE WHEN NOT secured.relforcerowsecurity THEN 'NO' END)
      FROM pg_class
      WHERE oid = job.target
        AND oid IN (SELECT pgpartition.top_targets(job))
        AND relkind <> 'f'
        AND (relrowsecurity, relforcerowsecurity)
          <> (secured.relrowsecurity, secured.relforcerowsecurity)
      UNION ALL
      SELECT 5 + place, statement
      FROM unnest(
        CASE WHEN job.parent IS NOT NULL THEN pgpartition.exchange_sql(job) END
          || pgpartition.naming_sql(job)) WITH ORDINALITY exchange (statement, place)
    ) listed (turn, statement)
    ORDER BY turn)::text, true);
  PERFORM pgpartition.hand_over_records(job);
END $$;

-- What the catalog knows of the levels below a source now goes for their copies.
CREATE OR REPLACE FUNCTION pgpartition.hand_over_records(job pgpartition.rewrite) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  made pgpartition.rewrite_target;
BEGIN
  FOR made IN
    SELECT * FROM pgpartition.rewrite_target
    WHERE rewrite = job.name AND models[1] IN (SELECT partrelid FROM pg_partitioned_table)
  LOOP
    UPDATE pgpartition.level SET relation = made.relation WHERE relation = made.models[1];
    UPDATE pgpartition.expired_partition SET parent = made.relation WHERE parent = made.models[1];
    UPDATE pgpartition.restored_range SET parent = made.relation WHERE parent = made.models[1];
  END LOOP;
  -- To a rollup, their rows have not gone.
  DELETE FROM pgpartition.source_leaf
  WHERE table_id = job.table_id
    AND relation IN (SELECT pgpartition.family(source) FROM unnest(job.sources) source);
  -- Nor are those of the new partitions any that once left.
  UPDATE pgpartition.source_leaf SET witness = NULL WHERE table_id = job.table_id AND has_left;
  -- Rows that change their partition may change their retention.
  PERFORM pgpartition.restart_undo_window(job.table_id)
  WHERE job.purpose IN ('regroup', 'reshape');
END $$;

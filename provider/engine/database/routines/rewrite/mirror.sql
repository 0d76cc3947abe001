-- For the moments before the swap, each write is made in the target too, in its own transaction.
-- Any snapshot that is taken from then on sees the same rows on both sides.

-- A write that cannot be mirrored is logged, so nothing here fails the application's. It may only
-- have come too early, as that of a trigger does, and so the transaction's next write tries again.
CREATE OR REPLACE FUNCTION pgpartition.mirroring_sql(job pgpartition.rewrite) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  sides text[] := ARRAY(
    SELECT format(
      'SELECT %s AS sign, %s FROM %s s WHERE %s',
      sign, pgpartition.each_column(job, 's.%1$s AS %2$s'),
      CASE WHEN job.by_statement THEN side || '_rows' ELSE format('(SELECT %s.*)', side) END,
      pgpartition.source_filter_sql(job))
    FROM (VALUES (-1, 'old'), (1, 'new')) sides (sign, side));
  attempt text := $attempt$
    DECLARE
      pgpartition_path text := pg_catalog.set_config('search_path', %L, true);
    BEGIN
      SET LOCAL pgpartition.is_mirroring = on;
      %s
      IF pgpartition_applied IS NULL THEN
        RAISE no_data_found;
      END IF;
      SET LOCAL pgpartition.is_mirroring = off;
    EXCEPTION WHEN OTHERS THEN
      pgpartition_applied := NULL;
    END;$attempt$;
  into_applied text := ' INTO pgpartition_applied;';
  path text := pgpartition.table_path(pgpartition.rewritten_table(job));
BEGIN
  RETURN format(
    $body$
      IF TG_WHEN = 'BEFORE' THEN
        RETURN NULL;
      END IF;
      IF %1$s THEN
        %2$s
      END IF;
      IF pgpartition_applied IS NULL THEN
        %3$s
        SET LOCAL pgpartition.owes_%4$s = on;
      END IF;
      IF pg_catalog.current_setting('pgpartition.owes_%4$s', true) = 'on' AND %1$s THEN
        %5$s
      END IF;$body$,
    -- A deferred key is checked at the commit, where a stale row would fail the application.
    CASE
      WHEN EXISTS (
        SELECT FROM pg_constraint
        WHERE conrelid IN (SELECT pgpartition.family(job.target))
          AND condeferred AND contype <> 'f')
      THEN format(
        'NOT EXISTS (SELECT FROM %s WHERE writer <> pg_catalog.pg_current_xact_id())', job.log)
      ELSE 'true'
    END,
    format(attempt, path, format(
      $direct$
        CASE TG_OP
          WHEN 'INSERT' THEN %s; pgpartition_applied := true;
          WHEN 'DELETE' THEN %s
          ELSE %s
        END CASE;$direct$,
      pgpartition.insertion_sql(job, '(' || sides[2] || ') s'),
      pgpartition.application_sql(job, NULL, sides[1]) || into_applied,
      pgpartition.application_sql(job, NULL, array_to_string(sides, ' UNION ALL '))
        || into_applied)),
    pgpartition.logging_sql(job, 'pg_catalog.pg_current_xact_id()'),
    job.name,
    format(attempt, path, concat(
      pgpartition.application_sql(
        job, pgpartition.log_taking_sql(job, 'writer = pg_catalog.pg_current_xact_id()'),
        pgpartition.logged_changes_sql(job, 'taken')),
      into_applied,
      format(' SET LOCAL pgpartition.owes_%s = off;', job.name))));
END $$;

-- With writers paused, the last of the log is applied and the mirror takes over.
CREATE OR REPLACE FUNCTION pgpartition.queue_mirror(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_for_catch_up(rewrite_name, '{indexing}');
  members regclass[] := pgpartition.captured_tables(job);
  catch_up text := pgpartition.catch_up_sql(job);
  statements text[];
BEGIN
  PERFORM pgpartition.lock_patiently(VARIADIC members), pgpartition.assert_proven(job);
  statements := ARRAY(
      SELECT format('LOCK TABLE ONLY %s IN SHARE MODE', member) FROM unnest(members) member)
    || format('SELECT pgpartition.apply_log(%L, %L)', job.name, catch_up);
  IF job.handover = 'mirror' THEN
    -- Transactions go on with the function as it was until this one commits.
    PERFORM pgpartition.run(pgpartition.capture_sql(job, pgpartition.mirroring_sql(job)));
    PERFORM pgpartition.enter_phase(job, 'mirroring');
  END IF;
  PERFORM pgpartition.apply_log(job.name, catch_up), pgpartition.apply_log(job.name, catch_up);
  PERFORM set_config('pgpartition.queue', statements::text, true);
END $$;

-- The foreign keys that each leaf of the target lacks. A whole table's key to itself is left to the
-- conversion.
CREATE OR REPLACE FUNCTION pgpartition.keys_to_stage(job pgpartition.rewrite)
RETURNS TABLE (leaf regclass, key_name name, definition text, acts boolean)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT DISTINCT ON (leaf, definition)
    leaf, conname, definition, concat(confdeltype, confupdtype) !~ '^[ar]*$'
  FROM pgpartition.leaves_of(job.target) leaf
  LEFT JOIN pgpartition.rewrite_target made ON (rewrite, relation) = (job.name, leaf)
  JOIN pg_constraint key
    ON contype = 'f'
    AND (conrelid = ANY (coalesce(job.parent, job.sources[1]) || made.models)
      -- Those of the template.
      OR made.models = '{}' AND conrelid = ANY (job.sources) AND conname ~ '_[0-9a-f]{8}_ct$'),
    pgpartition.constraint_text(key.oid) definition
  WHERE (job.parent IS NOT NULL OR confrelid <> conrelid)
    AND (conrelid <> ALL (made.models) IS NOT FALSE OR cardinality(made.models) = (
      SELECT count(DISTINCT conrelid)
      FROM pg_constraint
      WHERE conrelid = ANY (made.models) AND pgpartition.constraint_text(oid) = definition))
    -- A key to a partitioned table has a further row for each partition there.
    AND NOT EXISTS (
      SELECT FROM pg_constraint WHERE oid = key.conparentid AND conrelid = key.conrelid)
    AND definition NOT IN (
      SELECT pgpartition.constraint_text(oid) FROM pg_constraint WHERE conrelid = leaf)
  ORDER BY leaf, definition, conrelid = job.parent DESC
$$;

-- A stale row would stop the one that it refers to from being deleted, so keys come only now. What
-- a key would cascade to is left to the mirror: a guard turns away all other changes.
CREATE OR REPLACE FUNCTION pgpartition.queue_foreign_keys(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_rewrite(rewrite_name, '{mirroring}');
BEGIN
  PERFORM pgpartition.assert_mirrored(job);
  PERFORM pgpartition.enqueue(
    array_agg(leaf),
    array_agg(concat_ws(
      '; ',
      CASE WHEN acts THEN format(
        $guard$CREATE OR REPLACE TRIGGER pgpartition_capture_%s_guard
          BEFORE UPDATE OR DELETE ON %s FOR EACH ROW
          WHEN (current_setting('pgpartition.is_mirroring', true) IS DISTINCT FROM 'on')
          EXECUTE FUNCTION %s()$guard$,
        job.name, leaf, pgpartition.capture_function(job))
      END,
      format('ALTER TABLE %s ADD CONSTRAINT %I %s NOT VALID', leaf, key_name, definition))))
  FROM pgpartition.keys_to_stage(job);
END $$;

-- ATTACH would validate them under its lock. One that the sources have not validated stays so.
CREATE OR REPLACE FUNCTION pgpartition.validate_staged_keys(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_rewrite(rewrite_name, '{mirroring}');
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s VALIDATE CONSTRAINT %I', conrelid::regclass, conname)
    FROM pg_constraint
    WHERE conrelid IN (SELECT pgpartition.leaves_of(job.target))
      AND (contype, conparentid, convalidated) = ('f', 0, false)
      AND pgpartition.constraint_text(oid) NOT IN (
        SELECT pgpartition.constraint_text(oid)
        FROM pg_constraint
        WHERE conrelid IN (SELECT pgpartition.leaves_of(VARIADIC job.sources))
          AND NOT convalidated)));
EXCEPTION WHEN foreign_key_violation THEN
  PERFORM pgpartition.assert_mirrored(job);
  RAISE;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.assert_mirrored(job pgpartition.rewrite) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF job.phase <> 'mirroring' OR pgpartition.backlog_of(job) > 0 THEN
    RAISE 'some writes to % could not be made in its copy as they came', job.sources[1]
      USING ERRCODE = :'needs_fallback',
        HINT = 'Run the command again when the table has fewer writes.';
  END IF;
END $$;

-- Back to logging: first the keys go, and then the mirror.
CREATE OR REPLACE FUNCTION pgpartition.queue_mirror_end(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.lock_rewrite(rewrite_name);
  leaves regclass[] := ARRAY(SELECT pgpartition.leaves_of(job.target));
BEGIN
  PERFORM pgpartition.enqueue(array_agg(member ORDER BY turn), array_agg(statement ORDER BY turn))
  FROM (
    SELECT
      1, conrelid::regclass,
      format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname)
    FROM pg_constraint
    WHERE conrelid = ANY (leaves) AND (contype, conparentid) = ('f', 0)
    UNION ALL
    SELECT 2, * FROM pgpartition.capture_removals(job) WHERE member = ANY (leaves)
    UNION ALL
    SELECT 3, NULL, format(
      '%s; UPDATE pgpartition.rewrite SET phase = %L WHERE name = %L',
      pgpartition.capture_sql(job), 'indexing', job.name)
  ) removals (turn, member, statement)
  WHERE job.phase = 'mirroring';
END $$;

-- Clears up after a swap, or cancels a rewrite before it.

-- The function does nothing from the first of these steps on, so the triggers can go one by one.
CREATE OR REPLACE FUNCTION pgpartition.queue_release(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.lock_rewrite(rewrite_name);
BEGIN
  PERFORM set_config('citus.enable_unsafe_triggers', 'on', true) WHERE job.handover = 'tally';
  IF job.phase = 'swapped' THEN
    PERFORM pgpartition.hold_sources(job);
  ELSIF job.phase <> 'lapsed' THEN
    IF to_regproc(pgpartition.capture_function(job)) IS NOT NULL THEN
      PERFORM pgpartition.run(pgpartition.capture_sql(job, ''));
    END IF;
    PERFORM pgpartition.enter_phase(job, 'lapsed');
  END IF;
  PERFORM
    pgpartition.yield_to_dumps(VARIADIC array_agg(member)),
    pgpartition.enqueue(array_agg(member), array_agg(statement))
  FROM pgpartition.capture_removals(job);
END $$;

-- A conversion holds its old table itself, or keeps it.
CREATE OR REPLACE FUNCTION pgpartition.hold_sources(job pgpartition.rewrite) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  sources regclass[] := ARRAY(
    SELECT oid
    FROM pg_class
    WHERE oid = ANY (job.sources) AND NOT relispartition AND job.parent IS NOT NULL);
BEGIN
  PERFORM pgpartition.yield_to_dumps(VARIADIC sources);
  PERFORM pgpartition.hold_table(
    source,
    coalesce(
      (pgpartition.step_table()).spec->'undoWindow',
      '{"months": 0, "days": 0, "milliseconds": 86400000}'))
  FROM unnest(sources) source;
END $$;

-- The statements that name the targets' indexes and statistics: as those of a table whose name they
-- have taken, or else after their own table. They run once the sources have given up those names.
CREATE OR REPLACE FUNCTION pgpartition.index_naming_sql(job pgpartition.rewrite) RETURNS text[]
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  WITH numbered AS (
    SELECT
      indexrelid, indrelid, relname, definition,
      row_number() OVER (PARTITION BY indrelid, definition ORDER BY relispartition, indexrelid)
        AS place
    FROM pg_index
    JOIN pg_class ON oid = indexrelid,
      pgpartition.index_text(indexrelid) definition
    WHERE indrelid IN (
      SELECT unnest(relation || models) FROM pgpartition.rewrite_target WHERE rewrite = job.name))
  SELECT ARRAY(
    SELECT format(
      'SELECT pgpartition.rename_index(%s, %L)',
      own.indexrelid,
      coalesce(
        (SELECT model.relname
         FROM numbered model
         JOIN pg_class ON oid = model.indrelid
         WHERE ARRAY[model.indrelid::regclass] = models
           AND pg_class.relname ^@ pgpartition.fit_name('replaced_' || table_name)
           AND (model.definition, model.place) = (own.definition, own.place)),
        table_name || substr(own.relname, 1 + length(working_name))))
    FROM pgpartition.rewrite_target
    JOIN numbered own ON own.indrelid = relation
    WHERE rewrite = job.name AND own.relname ^@ working_name
    UNION ALL
    SELECT format(
      'ALTER STATISTICS %s.%I RENAME TO %I',
      stxnamespace::regnamespace, stxname,
      pgpartition.fit_name(concat(table_name, '_stat_', own.oid)))
    FROM pgpartition.rewrite_target
    JOIN pg_statistic_ext own ON stxrelid = relation
    WHERE rewrite = job.name AND stxname ^@ 'pgpartition_')
$$;

CREATE OR REPLACE FUNCTION pgpartition.rename_index(index_id oid, wanted text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.run(format(
    'ALTER INDEX %s RENAME TO %I', index_id::regclass, pgpartition.name_beside(index_id, wanted)));
END $$;

-- The target of a conversion is that conversion's to drop.
CREATE OR REPLACE FUNCTION pgpartition.end_rewrite(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.lock_rewrite(rewrite_name);
  naming text[];
BEGIN
  IF job.phase NOT IN ('swapped', 'lapsed')
    OR EXISTS (SELECT FROM pgpartition.capture_removals(job))
  THEN
    RAISE 'the rewrite % still has triggers', job.name
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
  PERFORM pgpartition.run(format('DROP FUNCTION IF EXISTS %s', pgpartition.capture_function(job)));
  PERFORM pgpartition.drop_table(log, 'scratch')
  FROM unnest(ARRAY(
    SELECT oid
    FROM pg_class
    WHERE oid IN (job.log, job.older_log) AND job.phase <> 'swapped'
      OR oid = to_regclass(pgpartition.tally_of(job)))) log;
  IF job.phase = 'swapped' AND job.parent IS NOT NULL THEN
    naming := pgpartition.index_naming_sql(job);
    PERFORM pgpartition.retire_table(relation, NULL)
    FROM unnest(
      ARRAY(SELECT relation FROM pgpartition.kept_table WHERE relation = ANY (job.sources)))
      relation;
    PERFORM pgpartition.run_all(naming);
  END IF;
  IF job.parent IS NOT NULL
    AND (SELECT relname ^@ ('pgpartition_' || job.name) FROM pg_class WHERE oid = job.target)
  THEN
    PERFORM pgpartition.drop_table(
      job.target, CASE job.phase WHEN 'swapped' THEN 'empty' ELSE 'unfinished copy' END);
  END IF;
  DELETE FROM pgpartition.rewrite WHERE name = job.name;
END $$;

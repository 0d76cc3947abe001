-- Applies the log to the target.

-- A CTE `taken`, which removes entries from the log.
CREATE OR REPLACE FUNCTION pgpartition.log_taking_sql(job pgpartition.rewrite, condition text)
RETURNS text
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT format(
    'taken AS (%s WHERE sign <> 0 AND %s RETURNING *)',
    pgpartition.deletion_from(job.log), condition)
$$;

-- The rows that `entries` stand for, each with its sign. The text of a row follows the order of
-- the columns in the table that it was written through, and partitions may differ in that.
CREATE OR REPLACE FUNCTION pgpartition.logged_changes_sql(job pgpartition.rewrite, entries text)
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT string_agg(
    format(
      'SELECT entry.sign, decoded.*
       FROM %s entry, LATERAL (SELECT %s FROM CAST(entry.image AS %s) s WHERE %s) decoded
       WHERE entry.origin = ANY (%L::oid[])',
      entries, columns, origins[1]::regclass, filter, origins),
    ' UNION ALL ')
  FROM
    (
      SELECT array_agg(member::oid)
      FROM unnest(pgpartition.captured_tables(job)) member
      GROUP BY pgpartition.columns_text(member)
    ) alike (origins),
    pgpartition.each_column(job, 's.%1$s AS %2$s') columns,
    pgpartition.source_filter_sql(job) filter
$$;

-- Deletes each row of the CTE `net` from the target, as often as its `copies` are below zero.
CREATE OR REPLACE FUNCTION pgpartition.removal_sql(job pgpartition.rewrite) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  key_match text := pgpartition.key_match_sql(job);
  same_row text := pgpartition.row_hash_sql(job, 't')
    || ' = ' || pgpartition.row_hash_sql(job, 's');
BEGIN
  IF key_match IS NOT NULL THEN
    RETURN format(
      'removed AS (%s t USING net s WHERE s.copies < 0 AND %s AND %s RETURNING 1)',
      pgpartition.deletion_from(job.target), key_match, same_row);
  END IF;
  -- Two writers that each delete one of two equal rows must not wait for each other.
  RETURN format(
    'doomed AS MATERIALIZED (
       SELECT twin.*
       FROM net s, LATERAL (SELECT tableoid, ctid FROM %s t WHERE %s LIMIT -s.copies %s) twin
       WHERE s.copies < 0),
     removed AS (
       %s t
       WHERE t.ctid = ANY (ARRAY(SELECT ctid FROM doomed))
         AND (t.tableoid, t.ctid) IN (TABLE doomed)
       RETURNING 1)',
    job.target,
    concat_ws(
      ' AND ',
      -- These prune partitions, and are what another server can search by.
      (SELECT string_agg(format('t.%I = CAST(s.%s AS %s)', name, alias, limited), ' AND ')
       FROM pgpartition.shared_columns(job)
       WHERE is_required AND is_hashable),
      pgpartition.locator_sql(job, 't.') || ' = ' || pgpartition.locator_sql(job, NULL),
      same_row),
    CASE WHEN job.handover <> 'remote' THEN 'FOR UPDATE SKIP LOCKED' END,
    pgpartition.deletion_from(job.target));
END $$;

-- Applies the net effect of `changes`, and gives a row if all that had to go was there. Counting
-- `removed` makes the old rows leave before the first new one meets a unique index.
CREATE OR REPLACE FUNCTION pgpartition.application_sql(
  job pgpartition.rewrite, first_cte text, changes text)
RETURNS text
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT format(
    'WITH %s
       net AS MATERIALIZED (
         SELECT DISTINCT ON (image) pg_catalog.sum(sign) OVER (PARTITION BY image) AS copies, *
         FROM (SELECT ROW(%s)::text COLLATE "C" AS image, * FROM (%s) s) s),
       %s,
       added AS (%s WHERE s.copies > 0 AND (SELECT pg_catalog.count(*) FROM removed) >= 0)
     SELECT true
     WHERE (SELECT pg_catalog.count(*) FROM removed)
       = (SELECT coalesce(pg_catalog.sum(-copies), 0) FROM net WHERE copies < 0)',
    first_cte || ',', pgpartition.each_column(job, 's.%2$s'), changes,
    pgpartition.removal_sql(job),
    pgpartition.insertion_sql(job, 'net s, pg_catalog.generate_series(1::bigint, s.copies)'))
$$;

-- How many entries the log has, counted only as far as matters.
CREATE OR REPLACE FUNCTION pgpartition.backlog_of(job pgpartition.rewrite) RETURNS bigint
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  entries bigint;
BEGIN
  EXECUTE format('SELECT count(*) FROM (SELECT FROM %s WHERE sign <> 0 LIMIT 20000) few', job.log)
  INTO entries;
  RETURN entries;
END $$;

-- Returns whether the log fitted the target. If not, nothing has changed. `statement` spares a
-- caller under a lock the time to put it together.
CREATE OR REPLACE FUNCTION pgpartition.try_catch_up(
  job pgpartition.rewrite, statement text DEFAULT NULL)
RETURNS boolean
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET enable_hashjoin = on
SET enable_mergejoin = on
AS $$
DECLARE
  entries bigint := pgpartition.backlog_of(job);
BEGIN
  IF entries = 0 THEN
    RETURN true;
  ELSIF entries < 20000 THEN
    -- The planner cannot know how short the log is, and would read the whole target.
    PERFORM set_config(setting, 'off', true)
    FROM unnest('{enable_hashjoin,enable_mergejoin}'::text[]) setting;
  END IF;
  PERFORM pgpartition.hide_targets(job);
  IF pgpartition.run_on_rows(job, coalesce(statement, pgpartition.catch_up_sql(job))) = 0 THEN
    RAISE no_data_found;
  END IF;
  RETURN true;
EXCEPTION
  WHEN no_data_found OR data_exception OR integrity_constraint_violation OR feature_not_supported
  THEN
    RETURN false;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.catch_up_sql(job pgpartition.rewrite) RETURNS text
LANGUAGE sql AS $$
  SELECT pgpartition.application_sql(
    job, pgpartition.log_taking_sql(job, 'true'), pgpartition.logged_changes_sql(job, 'taken'))
$$;

-- For a step that has no time to repair the target.
CREATE OR REPLACE FUNCTION pgpartition.apply_log(rewrite_name text, statement text DEFAULT NULL)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.rewrite_named(rewrite_name);
BEGIN
  IF NOT pgpartition.try_catch_up(job, statement) THEN
    RAISE 'the latest writes to % do not fit its copy', job.sources[1]
      USING ERRCODE = :'needs_fallback', HINT = 'Run the command again.';
  END IF;
END $$;

-- Reading a log takes as long as it has ever been, and it is about to be read under a lock. So a
-- new one takes its name, which waits only for the transactions that have written to it.
CREATE OR REPLACE FUNCTION pgpartition.queue_log_renewal(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_for_catch_up(rewrite_name, '{indexing}');
BEGIN
  IF pg_relation_size(job.log) < 1048576 THEN
    PERFORM pgpartition.enqueue('{}', '{}');
  ELSE
    PERFORM pgpartition.yield_to_dumps(job.log), pgpartition.enqueue(ARRAY[job.log], ARRAY[format(
      'ALTER TABLE %1$s RENAME TO pgpartition_log_%2$s_older;
       UPDATE pgpartition.rewrite job
       SET older_log = log, log = pgpartition.create_log(job)
       WHERE name = %2$L',
      job.log, job.name)]);
  END IF;
END $$;

-- Opens a rewrite, with all of its entries in one log again.
CREATE OR REPLACE FUNCTION pgpartition.open_for_catch_up(rewrite_name text, phases text[])
RETURNS pgpartition.rewrite
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_rewrite(rewrite_name, phases);
BEGIN
  -- A table with deferred checks pending cannot be altered.
  SET CONSTRAINTS ALL IMMEDIATE;
  IF job.older_log IS NOT NULL THEN
    EXECUTE format('INSERT INTO %s TABLE %s', job.log, job.older_log);
    PERFORM pgpartition.drop_table(job.older_log, 'scratch');
    UPDATE pgpartition.rewrite SET older_log = NULL WHERE name = job.name RETURNING * INTO job;
  END IF;
  RETURN job;
END $$;

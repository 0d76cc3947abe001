-- Proves that the sources' rows are the target's plus the log, and tells when that proof is void.

-- Changes when rows may have come or gone with no trigger firing: by a TRUNCATE or a rewrite, which
-- give a table another file; with a partition; while a trigger was off; by a restore; by a crash.
CREATE OR REPLACE FUNCTION pgpartition.rewrite_state(job pgpartition.rewrite) RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  token text;
BEGIN
  EXECUTE format('SELECT image FROM %s WHERE sign = 0 LIMIT 1', job.log) INTO token;
  RETURN jsonb_build_object(
    'log', token,
    'tally', pgpartition.tally_length(job),
    'filter', md5(pgpartition.source_filter_sql(job)),
    -- The log has values as text, and an enum may lie within any type of the user's.
    'labels', (
      SELECT md5(string_agg(xmin::text, ' ' ORDER BY oid))
      FROM pg_enum
      WHERE EXISTS (SELECT FROM pg_attribute WHERE attrelid = job.target AND atttypid >= 16384))
  ) || (
    SELECT jsonb_object_agg(member::oid, md5(concat_ws(
      ' ',
      CASE WHEN is_source OR job.handover <> 'quiet' THEN pg_relation_filenode(member) END,
      (SELECT xmin FROM pg_inherits WHERE inhrelid = member AND inhseqno = 1),
      (SELECT max(attnum) FROM pg_attribute WHERE attrelid = member),
      ARRAY(
        SELECT xmin
        FROM pg_trigger
        WHERE tgrelid = member AND tgname ^@ ('pgpartition_capture_' || job.name) AND is_source
        ORDER BY tgname))))
    FROM (
      SELECT unnest(pgpartition.captured_tables(job)), true
      UNION ALL
      SELECT pgpartition.leaves_of(job.target), false
    ) members (member, is_source));
END $$;

-- The same for work that is about to rely on it, and so needs the log to have its token.
CREATE OR REPLACE FUNCTION pgpartition.fresh_state(job pgpartition.rewrite) RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format(
    'INSERT INTO %1$s (sign, image)
     SELECT 0, gen_random_uuid() WHERE NOT EXISTS (SELECT FROM %1$s WHERE sign = 0)',
    job.log);
  RETURN pgpartition.rewrite_state(job);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.note_proof(
  job pgpartition.rewrite, state jsonb, compared_at timestamptz)
RETURNS void
LANGUAGE sql AS $$
  UPDATE pgpartition.rewrite
  SET proof = state, proved_at = compared_at, advanced_at = pg_catalog.now()
  WHERE name = job.name
$$;

-- Compares the number of rows and a hash of each, on one snapshot.
CREATE OR REPLACE FUNCTION pgpartition.adds_up(job pgpartition.rewrite) RETURNS boolean
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT 1 = pgpartition.run_on_rows(job, format(
    'SELECT
     FROM (
       SELECT -pg_catalog.count(*), -pg_catalog.sum(%1$s) FROM %2$s
       UNION ALL
       SELECT pg_catalog.count(*), pg_catalog.sum(%3$s) FROM %4$s t
       UNION ALL
       SELECT pg_catalog.sum(sign), pg_catalog.sum(sign::numeric * %1$s::numeric) FROM (%5$s) s
     ) totals (amount, hash)
     HAVING pg_catalog.sum(amount) = 0 AND coalesce(pg_catalog.sum(hash), 0) = 0',
    pgpartition.row_hash_sql(job, 's'), pgpartition.source_rows_sql(job),
    pgpartition.row_hash_sql(job, 't'), job.target,
    CASE job.handover
      WHEN 'tally' THEN format(
        'SELECT 0 AS sign, %s WHERE false', pgpartition.each_column(job, 'NULL::%3$s AS %2$s'))
      ELSE pgpartition.logged_changes_sql(job, job.log::text)
    END))
$$;

-- Catches up and compares, and copies again whatever differs. A recent proof that still holds is
-- not made twice.
CREATE OR REPLACE FUNCTION pgpartition.prove_rewrite(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_for_catch_up(rewrite_name, '{indexing}');
  state jsonb := pgpartition.fresh_state(job);
  is_level boolean;
BEGIN
  PERFORM pgpartition.unbound_default(job);
  is_level := pgpartition.try_catch_up(job);
  IF is_level AND job.proof = state AND job.proved_at > now() - interval '1 hour'
    -- The text of a regclass and its like means another object once two have traded names.
    AND NOT EXISTS (
      SELECT FROM pg_attribute WHERE attrelid = job.target AND atttypid::regtype::text ^@ 'reg')
  THEN
    RETURN;
  END IF;
  IF NOT (is_level AND pgpartition.adds_up(job)) THEN
    PERFORM pgpartition.recopy(job, thoroughly => true);
    -- That may have given the target new files.
    state := pgpartition.rewrite_state(job) || (state - ARRAY(
      SELECT leaf::oid::text FROM pgpartition.leaves_of(job.target) leaf));
    IF NOT pgpartition.adds_up(job) THEN
      IF state->>'tally' <> pgpartition.tally_length(job) THEN
        RAISE '% keeps taking writes', job.sources[1]
          USING ERRCODE = :'needs_fallback', HINT = 'Give its tier a later `after`.';
      END IF;
      RAISE 'the copy of % differs from it, even after the differing rows were copied again',
        job.sources[1]
        USING ERRCODE = :'refused',
          HINT = 'Its rows are untouched. Look for a trigger or a rule on the copy that changes '
            'rows, or a type that does not keep their values.';
    END IF;
  END IF;
  PERFORM pgpartition.note_proof(job, state, now());
END $$;

CREATE OR REPLACE FUNCTION pgpartition.assert_proven(job pgpartition.rewrite) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF job.proved_at IS NULL
    OR job.proof IS DISTINCT FROM pgpartition.rewrite_state(job)
    OR pgpartition.uncaptured_tables(job) <> '{}'
  THEN
    RAISE 'the rows, files, partitions or triggers of % have changed since its copy was compared',
      job.sources[1]
      USING ERRCODE = :'needs_fallback', HINT = 'Run the command again.';
  END IF;
END $$;

-- For a copy that is held before its swap, and an original that is kept after it. Partitions that
-- have come or gone since the proof do not call for another. One that cannot follow lapses, so that
-- its log does not grow for ever.
CREATE OR REPLACE FUNCTION pgpartition.keep_in_step(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.lock_rewrite(rewrite_name);
  reason text := 'the table''s columns have changed';
BEGIN
  IF NOT pgpartition.is_obsolete(job) THEN
    BEGIN
      job := pgpartition.open_for_catch_up(rewrite_name, '{indexing}');
      PERFORM pgpartition.restrict_access(job.log, job.sources[1]);
      IF job.proof IS NULL
        OR EXISTS (
          SELECT FROM jsonb_each(pgpartition.rewrite_state(job)) WHERE job.proof->key <> value)
        OR NOT pgpartition.try_catch_up(job)
      THEN
        PERFORM pgpartition.prove_rewrite(job.name);
      END IF;
      -- Anyone may write to the target while it waits, so a swap compares them again.
      UPDATE pgpartition.rewrite SET proved_at = NULL, advanced_at = now() WHERE name = job.name;
      RETURN;
    EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
      reason := SQLERRM;
    END;
  END IF;
  PERFORM pgpartition.run(pgpartition.capture_sql(job, ''));
  UPDATE pgpartition.rewrite SET phase = 'lapsed', lapse = reason WHERE name = job.name;
END $$;

-- The keeper's part in rewrites. It drains a default partition that it can copy in one transaction,
-- keeps a held copy or a kept original in step, and leaves the rest to a client.

-- Whether the keeper can replace a default partition. It cannot cancel its own statements, so it
-- takes on no swap that reads rows.
CREATE OR REPLACE FUNCTION pgpartition.keeper_can_drain(source regclass) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  RETURN (
    SELECT pgpartition.heap_bytes(source) <= 64 * 2 ^ 20
      AND pgpartition.is_readable(source)
      AND NOT pgpartition.is_distributed(source)
      AND NOT pgpartition.is_referred_to(source)
      AND NOT pgpartition.cannot_reset_senders(source)
      AND (SELECT relkind = 'r' FROM pg_class WHERE oid = source)
      AND coalesce(tied_by, by_partition, nullif(published_with, 'schema')) IS NULL
    FROM pgpartition.watchers_of(source));
END $$;

-- Begins a drain into the partitions for `spans`, which get `names`. The twin of
-- layout/replacement.ts.
CREATE OR REPLACE FUNCTION pgpartition.drain_step(
  managed pgpartition.managed_table, level pgpartition.keeper_level, spans numrange[],
  names text[], now numeric, progress jsonb)
RETURNS pgpartition.keeper_step
LANGUAGE plpgsql AS $$
DECLARE
  source text := level.default_partition;
  name text := left(encode(sha256(level.default_partition::oid::text::bytea), 'hex'), 8);
  goal text := format(
    'drain %s into %s partition%s',
    source, cardinality(spans), CASE WHEN cardinality(spans) > 1 THEN 's' END);
  targets record;
BEGIN
  SELECT
    array_agg(format(
      'SELECT pgpartition.prepare_partition(%s, %L, %L, %L, %s)',
      managed.id, level.relation, working, span, now)) AS preparation,
    jsonb_agg(jsonb_build_object(
      'table', working, 'schema', parts[1], 'name', parts[2], 'bound', bound,
      'predicate', predicate)) AS described
  INTO targets
  FROM unnest(spans, names) WITH ORDINALITY wanted (span, final_name, place),
    parse_ident(final_name) parts,
    format('%I.pgpartition_%s_%s', parts[1], name, place) working,
    pgpartition.range_sql(level, span);
  RETURN pgpartition.new_step(
    'rewrite', 'begin to ' || goal, 'rewrite ' || name,
    preparation => targets.preparation || ARRAY[
      format('SELECT pgpartition.begin_rewrite(%L)', jsonb_build_object(
        'name', name, 'purpose', 'drain', 'goal', goal, 'declared', managed.spec->'layout',
        'isHot', true, 'parent', level.relation::text, 'sources', ARRAY[source],
        'targets', targets.described || jsonb_build_object('copyOf', source, 'bound', 'DEFAULT'))),
      pgpartition.note_level_sql(level, managed.id, progress)]);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.copy_and_index(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF (pgpartition.rewrite_named(rewrite_name)).phase = 'copying' THEN
    PERFORM pgpartition.divide_rewrite(rewrite_name, 512);
    WHILE EXISTS (SELECT FROM pgpartition.copy_next_batch(rewrite_name)) LOOP END LOOP;
    PERFORM pgpartition.reconcile_rewrite(rewrite_name);
  END IF;
  WHILE EXISTS (SELECT FROM pgpartition.index_next_target(rewrite_name)) LOOP END LOOP;
  PERFORM pgpartition.index_keyless_target(rewrite_name), pgpartition.prove_rewrite(rewrite_name);
END $$;

-- `routine` is called with the rewrite's name. `runner` runs what that has queued.
CREATE OR REPLACE FUNCTION pgpartition.rewrite_step(
  job pgpartition.rewrite, summary text, routine text, runner text DEFAULT NULL,
  locked text[] DEFAULT '{}')
RETURNS pgpartition.keeper_step
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.new_step(
    CASE job.purpose WHEN 'convert' THEN 'convert' ELSE 'rewrite' END,
    summary, 'rewrite ' || job.name,
    preparation => ARRAY[
      format('SELECT pgpartition.claim_rewrite(%L)', job.name),
      'SELECT ' || format(routine, job.name)],
    locked => locked,
    statements => ARRAY['SELECT ' || runner])
$$;

-- The twin of rewrite/mechanism/swap-partitions.ts.
CREATE OR REPLACE FUNCTION pgpartition.drain_steps(job pgpartition.rewrite)
RETURNS SETOF pgpartition.keeper_step
LANGUAGE plpgsql AS $$
DECLARE
  source text := job.sources[1];
  queued text := 'pgpartition.run_queue()';
  whole text := 'pgpartition.run_whole_queue()';
  outwait text := 'outwait the snapshots that are older than the copy of ' || source;
BEGIN
  IF job.phase <> 'mirroring' THEN
    RETURN NEXT pgpartition.rewrite_step(
      job, 'capture the writes to ' || source, 'pgpartition.queue_capture(%L)', queued);
    RETURN NEXT pgpartition.rewrite_step(job, 'copy ' || source, 'pgpartition.copy_and_index(%L)');
    RETURN NEXT pgpartition.rewrite_step(
      job, outwait, 'pgpartition.outwait_snapshots(5000, false)');
    RETURN NEXT pgpartition.rewrite_step(
      job, format('make the copy of %s ready', source), 'pgpartition.ready_targets(%L)');
    RETURN NEXT pgpartition.rewrite_step(
      job, 'shorten the log of ' || source, 'pgpartition.queue_log_renewal(%L)', queued);
    RETURN NEXT pgpartition.rewrite_step(
      job, format('make each write to %s in the copy too', source),
      'pgpartition.queue_mirror(%L)', whole);
  END IF;
  RETURN NEXT pgpartition.rewrite_step(job, outwait, 'pgpartition.outwait_snapshots(15000, true)');
  IF EXISTS (SELECT FROM pg_constraint WHERE (conrelid, contype) = (job.sources[1], 'f')) THEN
    RETURN NEXT pgpartition.rewrite_step(
      job, format('give the copy of %s its foreign keys', source),
      'pgpartition.queue_foreign_keys(%L)', queued);
    RETURN NEXT pgpartition.rewrite_step(
      job, 'validate the foreign keys of the copy of ' || source,
      'pgpartition.validate_staged_keys(%L)');
  END IF;
  RETURN NEXT pgpartition.rewrite_step(
    job, job.goal, 'pgpartition.queue_swap(%L)', whole,
    ARRAY(
        SELECT 'ONLY ' || relid
        FROM pg_partition_ancestors(job.parent) WITH ORDINALITY
        ORDER BY ordinality DESC)
      || source);
END $$;

-- After a step has had to fall back, a mirror is ended before the drain is tried again.
CREATE OR REPLACE FUNCTION pgpartition.rewrite_steps(managed pgpartition.managed_table)
RETURNS SETOF pgpartition.keeper_step
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  job pgpartition.rewrite;
  queued text := 'pgpartition.run_queue()';
  has_stopped boolean;
BEGIN
  FOR job IN SELECT * FROM pgpartition.rewrite WHERE table_id = managed.id ORDER BY name LOOP
    has_stopped := job.phase IN ('swapped', 'lapsed') OR pgpartition.is_obsolete(job);
    IF job.purpose = 'convert' THEN
      RETURN QUERY
        SELECT step.*
        FROM pgpartition.conversion,
          pgpartition.rewrite_step(
            job, format('apply the latest writes to %s', job.target),
            'pgpartition.keep_in_step(%L)') step
        WHERE (table_id, job.phase) = (managed.id, 'indexing')
          AND conversion.phase IN ('mirroring', 'keeping')
          AND CASE WHEN has_stopped THEN true ELSE pgpartition.backlog_of(job) > 0 END;
      CONTINUE;
    END IF;
    CONTINUE WHEN NOT has_stopped AND NOT (
      job.purpose = 'drain'
        AND job.declared = managed.spec->'layout'
        AND pgpartition.keeper_can_drain(job.sources[1])
        AND (SELECT count(*) FROM pgpartition.top_targets(job)) < pgpartition.tables_per_swap(
          pg_partition_root(job.parent), pgpartition.lock_budget_of(managed)) + 2);
    IF job.phase = 'mirroring' AND (has_stopped OR pgpartition.falls_back()) THEN
      RETURN NEXT pgpartition.rewrite_step(
        job, format('go back to logging the writes to %s', job.sources[1]),
        'pgpartition.queue_mirror_end(%L)', queued);
      CONTINUE;
    ELSIF NOT has_stopped THEN
      RETURN QUERY SELECT * FROM pgpartition.drain_steps(job);
    END IF;
    RETURN NEXT pgpartition.rewrite_step(
      job, format('stop capturing the writes to %s', job.sources[1]),
      'pgpartition.queue_release(%L)', queued);
    RETURN NEXT pgpartition.rewrite_step(
      job, 'clear up after the rewrite ' || job.name, 'pgpartition.end_rewrite(%L)');
  END LOOP;
END $$;

-- Whether a step of this pass has found that it was not safe as planned.
CREATE OR REPLACE FUNCTION pgpartition.falls_back() RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT current_setting('pgpartition.falls_back', true) IS NOT DISTINCT FROM 'true'
$$;

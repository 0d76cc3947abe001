-- `pgpartition.check()` judges by coverage and by completed runs, never by what a scheduler says.

-- `since` is when the job was last known to be in order.
CREATE OR REPLACE FUNCTION pgpartition.check_runs(
  runs pgpartition.journal_run[], since timestamptz, max_failures integer)
RETURNS TABLE (status text, problem text, message text)
LANGUAGE sql STABLE AS $$
  SELECT
    CASE WHEN count(*) >= coalesce(max_failures, 3) THEN 'critical' ELSE 'warning' END,
    CASE (array_agg(outcome ORDER BY id DESC))[1]
      WHEN 'failed' THEN 'failed-run'
      ELSE 'blocked-run'
    END,
    format(
      '%s did not succeed: %s',
      CASE count(*) WHEN 1 THEN 'The last run' ELSE format('The last %s runs', count(*)) END,
      (array_agg(error ORDER BY id DESC))[1])
  FROM unnest(runs)
  WHERE outcome <> 'succeeded'
    AND finished_at > greatest(
      since,
      '-infinity',
      (SELECT max(finished_at) FROM unnest(runs) WHERE outcome = 'succeeded'))
  HAVING count(*) > 0
$$;

-- `usual` is how long it may go without a pass.
CREATE OR REPLACE FUNCTION pgpartition.check_table(
  managed pgpartition.managed_table, usual interval)
RETURNS TABLE (status text, problem text, message text)
LANGUAGE plpgsql AS $$
DECLARE
  alerts jsonb := managed.spec->'alerts';
  now numeric := pgpartition.key_of(now() AT TIME ZONE 'UTC');
  max_age interval := coalesce((alerts->>'maxRunAgeMs')::float8 * interval '1 millisecond', usual);
  age interval := now() - coalesce(managed.maintained_at, managed.created_at);
  levels pgpartition.keeper_level[];
  hint text;
BEGIN
  RETURN QUERY
    SELECT *
    FROM pgpartition.check_runs(
      ARRAY(
        SELECT run
        FROM pgpartition.journal_run run
        WHERE run.table_id = managed.id
        ORDER BY run.id DESC
        LIMIT 100),
      managed.maintained_at,
      (alerts->>'maxFailures')::integer);

  RETURN QUERY
    SELECT CASE WHEN age > 3 * max_age THEN 'critical' ELSE 'warning' END, 'missing-run', format(
      'Maintenance has not left it in order for %s. Check its schedule.',
      date_trunc('second', age))
    WHERE age > max_age;

  RETURN QUERY
    SELECT 'warning', 'undeployed-policy',
      'Its retention policy drops nothing, as its deployment has not ended or the table has '
      'been made anew. Run `pulumi up`, or end the policy with `pgpartition unmanage`.'
    WHERE pgpartition.awaits_deployment(managed)
    UNION ALL
    SELECT 'warning', 'undeployed-policy',
      'Its retention policy drops nothing until the Rollup that came with it is deployed. '
      'Run `pulumi up`.'
    WHERE managed.policy IS NOT NULL AND pgpartition.awaits_rollup(managed);
  RETURN QUERY
    SELECT 'warning', 'inexact-rollup', doubt
    FROM pgpartition.recent_doubts(managed.id) doubt;
  RETURN QUERY
    SELECT 'warning', 'owed-restore', format(
      '%s is still to be attached again. Run `pgpartition maintain`.',
      min(held.relation::text))
    FROM pgpartition.expired_partition held
    WHERE held.table_id = managed.id AND held.restoring
    HAVING count(*) > 0;

  RETURN QUERY
    SELECT 'warning', 'cutoff-jumped', format(
      'The cutoff jumped, so %s held until %s, the first being %s. '
      'Look for far-off ids, a restarted sequence, a large load or a wrong clock. '
      'Mend that or loosen the policy, and `pgpartition maintain` brings the rows back.',
      count(*) || CASE count(*) WHEN 1 THEN ' partition is' ELSE ' partitions are' END,
      date_trunc('second', min(pgpartition.held_until(managed, held))),
      min(held.relation::text))
    FROM pgpartition.expired_partition held
    WHERE held.table_id = managed.id
      AND held.jumped
      AND NOT held.restoring
      AND pgpartition.state_of(held) = 'detached'
      AND pgpartition.undo_window(managed) > '0'
      AND pgpartition.clock() < held.expired_at + pgpartition.undo_window(managed)
    HAVING count(*) > 0;

  RETURN QUERY
    SELECT 'warning', 'rows-set-aside',
      string_agg(format('%s has rows that were set aside: %s.', kept.relation, kept.detail), ' ')
        || ' Take what you need from there, then drop or rename it.'
    FROM pgpartition.kept_table kept
    WHERE kept.table_id = managed.id
      AND kept.cause = 'set aside'
      AND pgpartition.is_still_ours(kept)
    HAVING count(*) > 0;

  RETURN QUERY
    SELECT 'warning', 'unfinished-rewrite', format(
      'The work to %s has not advanced for %s, and its log keeps growing. Run `%s`.',
      goal, date_trunc('second', now() - latest),
      CASE purpose WHEN 'convert' THEN 'pulumi up' ELSE 'pgpartition maintain' END)
    FROM pgpartition.rewrite job,
      greatest(
        advanced_at,
        (SELECT max(finished_at) FROM pgpartition.rewrite_batch WHERE rewrite = job.name)) latest
    WHERE table_id = managed.id
      AND latest < now() - greatest(usual, '1 day')
      AND (purpose <> 'convert' OR NOT EXISTS (
        SELECT FROM pgpartition.conversion
        WHERE table_id = managed.id AND phase IN ('mirroring', 'keeping')));
  BEGIN
    levels := pgpartition.levels_of(managed);
    RETURN QUERY
      SELECT found.*
      FROM unnest(levels) level,
        pgpartition.check_level(
          managed, level, levels, now,
          coalesce((alerts->>'maxExpiryDelayMs')::float8 * interval '1 millisecond', usual)) found
      WHERE NOT pgpartition.leaves_whole(managed, level, levels, now);

    RETURN QUERY
      SELECT 'warning', 'leftover-check', format(
        'The check constraint %s on %s may reject writes until maintenance removes it. '
        'Unless a run is under way, run `pgpartition maintain`.',
        conname, conrelid::regclass)
      FROM pg_constraint
      WHERE conname IN ('pgpartition_fence', 'pgpartition_bound')
        AND coninhcount = 0
        AND pg_partition_root(conrelid) = (levels[1]).relation;

    -- This releases the table's locks, which over thousands of tables would fill the lock table.
    RAISE SQLSTATE :'release_locks';
  EXCEPTION
    WHEN SQLSTATE :'release_locks' THEN
      NULL;
    WHEN OTHERS THEN
      GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
      RETURN QUERY VALUES ('critical', 'broken', rtrim(rtrim(SQLERRM, '.') || '. ' || hint));
  END;
END $$;

-- A row for each problem, and one with the status 'ok' for each job that has none.
CREATE OR REPLACE FUNCTION pgpartition.check()
RETURNS TABLE (job text, status text, problem text, message text)
LANGUAGE sql
SET search_path = pg_catalog, pg_temp
SET timezone = 'UTC'
SET datestyle = 'ISO, YMD'
SET intervalstyle = 'postgres'
SET jit = off
AS $$
  WITH patience (usual) AS MATERIALIZED (
    -- Two passes may be missed. With no schedule to go by, a daily one is assumed.
    SELECT coalesce(2 * min(longest_gap) + interval '1 minute', interval '25 hours')
    FROM pgpartition.schedule
    WHERE stack NOT IN (SELECT pgpartition.other_owners_stacks())),
  found AS (
    SELECT format('%I.%I', managed.schema_name, managed.table_name) AS job, problems.*
    FROM pgpartition.managed_table managed
    LEFT JOIN pgpartition.check_table(managed, (TABLE patience)) problems ON true
    WHERE pgpartition.is_managed(managed)
      AND managed.id NOT IN (SELECT table_id FROM pgpartition.other_owners_tables())
    UNION ALL

    SELECT * FROM pgpartition.check_tasks())
  SELECT job, coalesce(status, 'ok'), problem, message
  FROM found
  ORDER BY array_position('{critical,warning}', status), job, problem
$$;

-- `pgpartition.check()` judges by coverage and by completed runs, never by what a scheduler says.

CREATE OR REPLACE FUNCTION pgpartition.check_level(
  m pgpartition.managed_table, lv pgpartition.keeper_level, levels pgpartition.keeper_level[], now numeric, patience interval)
RETURNS TABLE (status text, problem text, message text)
LANGUAGE plpgsql AS $$
DECLARE
  alerts jsonb := m.spec->'alerts';
  allowed bigint := coalesce((alerts->>'maxDefaultRows')::bigint, 0);
  ahead record;
  kept record;
  covered numeric;
  current numeric;
  amount bigint;
BEGIN
  IF lv.key_type IS NOT NULL AND lv.layout IS NOT NULL THEN
    ahead := pgpartition.look_ahead(m, lv, now);
    ahead.horizon := least(ahead.horizon, upper(pgpartition.reach_of(lv)));
    covered := pgpartition.covered_until(ahead.present, ARRAY(SELECT r FROM unnest(lv.ranges) r WHERE r.state = 'attached'));
    current := (pgpartition.cell_at(ahead.grid, ahead.present)).high;
    IF NOT ahead.present <@ pgpartition.reach_of(lv) OR covered >= ahead.horizon AND NOT coalesce(alerts ? 'minCoverageMs', false) THEN
      NULL;
    ELSIF covered <= current AND covered < ahead.horizon THEN
      RETURN QUERY VALUES ('critical', 'missing-partition', format('%s has no partition for %s.', lv.relation,
                           CASE WHEN covered = ahead.present THEN 'current writes' ELSE 'the next range' END));
    ELSIF covered - ahead.present < coalesce(
      CASE WHEN ahead.grid ? 'zone' AND NOT lv.reach ? lv.key_column THEN (alerts->>'minCoverageMs')::numeric * 1000 END,
      (ahead.horizon - ahead.present) / 2)
    THEN
      RETURN QUERY VALUES ('warning', 'short-coverage', format('The partitions of %s end at %s.', lv.relation,
        CASE WHEN ahead.grid ? 'zone' THEN pgpartition.timestamp_of(covered)::text ELSE covered::text END));
    END IF;
  END IF;

  IF pg_relation_size(lv.default_partition) > 0 AND pgpartition.is_readable(lv.default_partition) THEN
    EXECUTE format('SELECT count(*) FROM (SELECT FROM %s LIMIT $1) waiting', lv.default_partition) INTO amount USING allowed + 1;
    RETURN QUERY SELECT 'warning', 'rows-in-default', format('%s has %s.', lv.default_partition,
      CASE allowed WHEN 0 THEN 'rows' ELSE format('more than %s rows', allowed) END) WHERE amount > allowed;
  END IF;

  IF lv.key_type IS NOT NULL AND m.policy IS NOT NULL THEN
    kept := pgpartition.retention_of(m, lv, levels, now - extract(epoch FROM patience) * 1000000);
    RETURN QUERY
      SELECT 'warning', 'overdue-expiry', format('%s of %s should have been %s, the first being %s.%s',
               count(*) || CASE count(*) WHEN 1 THEN ' partition' ELSE ' partitions' END, lv.relation,
               CASE r.state WHEN 'detached' THEN 'dropped' ELSE 'detached' END, (array_agg(r.relation ORDER BY r.low))[1],
        CASE WHEN bool_or(pgpartition.must_stay(m, r.relation)) THEN ' Archives and tiers need `pgpartition maintain` or a worker.' END)
        FROM unnest(lv.ranges) r LEFT JOIN pgpartition.expired_partition e ON (e.table_id, e.relation) = (m.id, r.relation)
       -- Keys have no clock, so an integer partition is overdue when it is a whole width behind.
       WHERE pgpartition.is_expired(numrange(r.low, r.high + CASE WHEN pgpartition.is_integer(lv.key_type) AND r.state = 'attached'
                                                                  AND pgpartition.is_finite(r.low) THEN r.high - r.low ELSE 0 END), kept.cutoff, kept.holds)
         AND (r.state = 'attached' OR r.state = 'detached' AND pgpartition.drop_time(m, e) < now() - patience)
       GROUP BY r.state;
  END IF;

  IF m.policy IS NOT NULL AND EXISTS (SELECT FROM unnest(lv.ranges) r WHERE r.state = 'detached') THEN
    kept := pgpartition.retention_of(m, lv, levels, now);
    RETURN QUERY
      SELECT 'warning', 'owed-restore', format('%s is detached, and no longer past retention. Run `pgpartition maintain`.', min(e.relation::text))
        FROM unnest(lv.ranges) r JOIN pgpartition.expired_partition e ON (e.table_id, e.relation) = (m.id, r.relation)
       WHERE r.state = 'detached' AND NOT e.restoring AND kept.newest IS NOT NULL AND pgpartition.is_reversible(m, e)
         AND NOT pgpartition.is_expired(numrange(r.low, r.high), kept.cutoff, kept.holds)
      HAVING count(*) > 0;
  END IF;

  IF lv.key_type IS NOT NULL AND m.policy->'tiers' <> '[]' THEN
    m.policy := jsonb_set(m.policy - '{keepPartitions,maxBytes}'::text[], '{keep}', m.policy#>'{tiers,0,after}') || '{"overrides": {}}';
    kept := pgpartition.retention_of(m, lv, levels, now - extract(epoch FROM patience) * 1000000);
    RETURN QUERY
      SELECT 'warning', 'overdue-tier', format('%s should have moved to a tier. That needs `pgpartition maintain` or a worker.', min(leaf::text))
      FROM unnest(pgpartition.attached(lv)) r, pgpartition.family(r.relation) leaf JOIN pg_class c ON c.oid = leaf AND c.relkind = 'r'
      WHERE r.high <= kept.cutoff AND NOT EXISTS (
        SELECT FROM jsonb_array_elements(m.policy->'tiers') tier JOIN pg_tablespace t ON t.spcname = tier->>'tablespace'
        WHERE t.oid = coalesce(nullif(c.reltablespace, 0), (SELECT dattablespace FROM pg_database WHERE datname = current_database())))
      HAVING count(*) > 0;
  END IF;
END $$;

-- `since` is when the job was last known to be in order.
CREATE OR REPLACE FUNCTION pgpartition.check_runs(runs pgpartition.journal_run[], since timestamptz, max_failures integer)
RETURNS TABLE (status text, problem text, message text)
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN count(*) >= coalesce(max_failures, 3) THEN 'critical' ELSE 'warning' END,
         CASE (array_agg(outcome ORDER BY id DESC))[1] WHEN 'failed' THEN 'failed-run' ELSE 'blocked-run' END,
         format('%s did not succeed: %s', CASE count(*) WHEN 1 THEN 'The last run' ELSE format('The last %s runs', count(*)) END,
                (array_agg(error ORDER BY id DESC))[1])
    FROM unnest(runs)
   WHERE outcome <> 'succeeded' AND finished_at > greatest(since, '-infinity', (SELECT max(finished_at) FROM unnest(runs) WHERE outcome = 'succeeded'))
  HAVING count(*) > 0
$$;

CREATE OR REPLACE FUNCTION pgpartition.check_table(m pgpartition.managed_table)
RETURNS TABLE (status text, problem text, message text)
LANGUAGE plpgsql AS $$
DECLARE
  alerts jsonb := m.spec->'alerts';
  now numeric := pgpartition.key_of(now() AT TIME ZONE 'UTC');
  -- Two passes may be missed. With no schedule to go by, a daily one is assumed.
  usual interval := coalesce((SELECT 2 * min(longest_gap) + interval '1 minute' FROM pgpartition.schedule), interval '25 hours');
  max_age interval := coalesce((alerts->>'maxRunAgeMs')::float8 * interval '1 millisecond', usual);
  age interval := now() - coalesce(m.maintained_at, m.created_at);
  levels pgpartition.keeper_level[];
BEGIN
  RETURN QUERY SELECT * FROM pgpartition.check_runs(
    ARRAY(SELECT r FROM pgpartition.journal_run r WHERE r.table_id = m.id ORDER BY r.id DESC LIMIT 100),
    m.maintained_at, (alerts->>'maxFailures')::integer);
  RETURN QUERY
    SELECT CASE WHEN age > 3 * max_age THEN 'critical' ELSE 'warning' END, 'missing-run',
           format('Maintenance has not left it in order for %s. Check its schedule.', date_trunc('second', age)) WHERE age > max_age;
  RETURN QUERY
    SELECT 'warning', 'owed-restore', format('%s is still to be attached again. Run `pgpartition maintain`.', min(e.relation::text))
      FROM pgpartition.expired_partition e WHERE e.table_id = m.id AND e.restoring HAVING count(*) > 0;
  RETURN QUERY
    SELECT 'warning', 'cutoff-jumped', format(
             'The cutoff jumped, so %s held until %s, the first being %s. Look for far-off ids, a restarted sequence, '
             'a large load or a wrong clock. Mend that or loosen the policy, and `pgpartition maintain` brings the rows back.',
             count(*) || CASE count(*) WHEN 1 THEN ' partition is' ELSE ' partitions are' END,
             date_trunc('second', min(pgpartition.held_until(m, e))), min(e.relation::text))
      FROM pgpartition.expired_partition e
     WHERE e.table_id = m.id AND e.jumped AND NOT e.restoring AND pgpartition.state_of(e) = 'detached'
       AND pgpartition.undo_window(m) > '0' AND pgpartition.clock() < e.expired_at + pgpartition.undo_window(m)
    HAVING count(*) > 0;
  RETURN QUERY
    SELECT 'warning', 'rows-set-aside', string_agg(format('%s has rows that were set aside: %s.', kept.relation, kept.detail), ' ')
             || ' Take what you need from there, then drop or rename it.'
      FROM pgpartition.kept_table kept WHERE kept.table_id = m.id AND kept.cause = 'set aside' AND pgpartition.is_still_ours(kept)
    HAVING count(*) > 0;
  BEGIN
    levels := pgpartition.levels_of(m);
    RETURN QUERY
      SELECT found.* FROM unnest(levels) lv, pgpartition.check_level(m, lv, levels, now,
               coalesce((alerts->>'maxExpiryDelayMs')::float8 * interval '1 millisecond', usual)) found
       WHERE NOT pgpartition.leaves_whole(m, lv, levels, now);
    RETURN QUERY
      SELECT 'warning', 'leftover-check', format('The check %s on %s rejects writes until maintenance removes it.', conname, conrelid::regclass)
        FROM pg_constraint WHERE conname IN ('pgpartition_fence', 'pgpartition_bound') AND coninhcount = 0
         AND pg_partition_root(conrelid) = (levels[1]).relation;
    -- This releases the table's locks, which over thousands of tables would fill the lock table.
    RAISE SQLSTATE 'PP004';
  EXCEPTION WHEN SQLSTATE 'PP004' THEN
    NULL;
  WHEN OTHERS THEN
    RETURN QUERY VALUES ('critical', 'broken', SQLERRM);
  END;
END $$;

-- A row for each problem, and one with the status 'ok' for each job that has none.
CREATE OR REPLACE FUNCTION pgpartition.check()
RETURNS TABLE (job text, status text, problem text, message text)
LANGUAGE sql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO, YMD'
SET intervalstyle = 'postgres' SET jit = off AS $$
  WITH found AS (
    SELECT format('%I.%I', m.schema_name, m.table_name) AS job, problems.*
      FROM pgpartition.managed_table m LEFT JOIN pgpartition.check_table(m) problems ON true
     WHERE pgpartition.is_managed(m)
    UNION ALL
    SELECT 'task ' || label, problems.*
      FROM (SELECT coalesce(t.name, t."group") AS label, (array_agg(d.spec->'alerts'))[1] AS alerts,
                   min(t.plan) FILTER (WHERE t.state = 'planned') AS due, bool_or(t.state = 'running') AS running
              FROM pgpartition.task t LEFT JOIN pgpartition.declared_task d USING (holder)
             WHERE t.state IN ('planned', 'running') OR d.holder IS NOT NULL OR coalesce(t.stop, t.plan) > now() - interval '1 day'
             GROUP BY 1) jobs
      LEFT JOIN LATERAL (
        SELECT * FROM pgpartition.check_runs(
          ARRAY(SELECT r FROM pgpartition.journal_run r WHERE r.task = label ORDER BY r.id DESC LIMIT 100), NULL, (alerts->>'maxFailures')::integer)
        UNION ALL
        SELECT 'warning', 'missing-run', format('It has been due for %s. Check that a worker is running.', date_trunc('second', now() - due))
         WHERE NOT running AND now() - due > coalesce((alerts->>'maxDelayMs')::float8 * interval '1 millisecond', interval '5 minutes')
      ) problems ON true)
  SELECT job, coalesce(status, 'ok'), problem, message FROM found
   ORDER BY array_position('{critical,warning}', status), job, problem
$$;

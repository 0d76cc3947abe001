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

CREATE OR REPLACE FUNCTION pgpartition.check_level(
  managed pgpartition.managed_table, level pgpartition.keeper_level,
  levels pgpartition.keeper_level[], now numeric, patience interval)
RETURNS TABLE (status text, problem text, message text)
LANGUAGE plpgsql AS $$
DECLARE
  alerts jsonb := managed.spec->'alerts';
  allowed bigint := coalesce((alerts->>'maxDefaultRows')::bigint, 0);
  kept record;
  amount bigint;
BEGIN
  RETURN QUERY SELECT * FROM pgpartition.check_coverage(managed, level, now);

  IF (SELECT pgpartition.heap_bytes(oid) > 0
      FROM pg_class
      WHERE (oid, relkind) = (level.default_partition, 'r'))
    AND pgpartition.is_readable(level.default_partition)
  THEN
    amount := pgpartition.value_of(
      format(
        'SELECT count(*) FROM (SELECT 1 FROM %s LIMIT %s) waiting',
        level.default_partition, allowed + 1),
      level.relation)::bigint;
    RETURN QUERY
      SELECT 'warning', 'rows-in-default', format(
        'The default partition %s has %s. %s',
        level.default_partition,
        CASE allowed WHEN 0 THEN 'rows' ELSE format('more than %s rows', allowed) END,
        CASE
          WHEN level.layout ? 'partitions' AND NOT level.layout ? 'auto'
            THEN 'Declare partitions for their keys, or raise alerts.maxDefaultRows.'
          ELSE 'Run `pgpartition maintain`, which drains it online or says why they stay.'
        END)
      WHERE amount > allowed;
  END IF;

  IF level.key_type IS NOT NULL AND managed.policy IS NOT NULL THEN
    kept := pgpartition.retention_of(
      managed, level, levels, now - extract(epoch FROM patience) * 1000000);
    RETURN QUERY
      SELECT 'warning', 'overdue-expiry', format(
        '%s of %s should have been %s, the first being %s.%s',
        count(*) || CASE count(*) WHEN 1 THEN ' partition' ELSE ' partitions' END,
        level.relation,
        CASE child.state WHEN 'detached' THEN 'dropped' ELSE 'detached' END,
        (array_agg(child.relation ORDER BY child.low))[1],
        CASE
          WHEN bool_or(pgpartition.must_stay(managed, child.relation))
            THEN ' Archives and tiers need `pgpartition maintain` or a worker.'
          ELSE ' Run `pgpartition maintain`, which does that or says why it cannot.'
        END)
      FROM unnest(level.ranges) child
      LEFT JOIN pgpartition.expired_partition held
        ON (held.table_id, held.relation) = (managed.id, child.relation)
      -- Keys have no clock, so an integer partition is overdue when it is a whole width behind.
      WHERE pgpartition.is_expired(
          numrange(
            child.low,
            child.high + CASE
              WHEN pgpartition.is_integer(level.key_type)
                AND child.state = 'attached'
                AND pgpartition.is_finite(child.low)
                THEN child.high - child.low
              ELSE 0
            END),
          kept.cutoff, kept.holds)
        AND (child.state = 'attached'
          OR child.state = 'detached' AND pgpartition.drop_time(managed, held) < now() - patience)
      GROUP BY child.state;
  END IF;

  IF managed.policy IS NOT NULL
    AND EXISTS (SELECT FROM unnest(level.ranges) child WHERE child.state = 'detached')
  THEN
    kept := pgpartition.retention_of(managed, level, levels, now);
    RETURN QUERY
      SELECT 'warning', 'owed-restore', format(
        '%s is detached, and no longer past retention. Run `pgpartition maintain`.',
        min(held.relation::text))
      FROM unnest(level.ranges) child
      JOIN pgpartition.expired_partition held
        ON (held.table_id, held.relation) = (managed.id, child.relation)
      WHERE child.state = 'detached'
        AND NOT held.restoring
        AND kept.newest IS NOT NULL
        AND pgpartition.is_reversible(managed, held)
        AND NOT pgpartition.is_expired(numrange(child.low, child.high), kept.cutoff, kept.holds)
      HAVING count(*) > 0;
  END IF;

  IF level.key_type IS NOT NULL AND managed.policy->'tiers' <> '[]' THEN
    RETURN QUERY
      SELECT 'warning', 'overdue-tier', format(
        '%s should have reached a tier. That needs `pgpartition maintain` or a worker.',
        min(overdue::text))
      FROM pgpartition.overdue_for_tiers(
        managed, level, levels, now - extract(epoch FROM patience) * 1000000) overdue
      HAVING count(*) > 0;
  END IF;
END $$;

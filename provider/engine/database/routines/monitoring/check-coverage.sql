-- Whether the rows that are about to be written have partitions.

-- For a level that rolls.
CREATE OR REPLACE FUNCTION pgpartition.check_look_ahead(
  managed pgpartition.managed_table, level pgpartition.keeper_level, now numeric)
RETURNS TABLE (status text, problem text, message text)
LANGUAGE plpgsql AS $$
DECLARE
  alerts jsonb := managed.spec->'alerts';
  ahead record;
  covered numeric;
  current numeric;
BEGIN
  ahead := pgpartition.look_ahead(managed, level, now);
  ahead.horizon := least(ahead.horizon, upper(pgpartition.reach_of(level)));
  covered := pgpartition.covered_until(
    ahead.present,
    ARRAY(SELECT child FROM unnest(level.ranges) child WHERE child.state = 'attached'));
  current := (pgpartition.cell_at(ahead.grid, ahead.present)).high;
  IF NOT ahead.present <@ pgpartition.reach_of(level)
    OR covered >= ahead.horizon AND NOT coalesce(alerts ? 'minCoverageMs', false)
  THEN
    NULL;
  ELSIF covered <= current AND covered < ahead.horizon THEN
    RETURN QUERY
      VALUES ('critical', 'missing-partition', format(
        '%s has no partition for %s. Run `pgpartition maintain`, and check that it is scheduled.',
        level.relation,
        CASE WHEN covered = ahead.present THEN 'current writes' ELSE 'the next range' END));
  ELSIF covered - ahead.present < coalesce(
    CASE
      WHEN ahead.grid ? 'zone' AND NOT level.reach ? level.key_column
        THEN (alerts->>'minCoverageMs')::numeric * 1000
    END,
    (ahead.horizon - ahead.present) / 2)
  THEN
    RETURN QUERY
      VALUES ('warning', 'short-coverage', format(
        'The partitions of %s end soon, at %s. Run `pgpartition maintain`, or raise premake.',
        level.relation,
        CASE
          WHEN pgpartition.holds_wall_clock(level.key_type)
            THEN pgpartition.timestamp_of(covered)::text
          WHEN ahead.grid ? 'zone' THEN pgpartition.timestamp_of(covered)::text || ' UTC'
          ELSE covered::text
        END));
  END IF;
END $$;

-- Goes by the clock or the key's sequence alone, whatever is declared.
CREATE OR REPLACE FUNCTION pgpartition.check_next_write(
  managed pgpartition.managed_table, level pgpartition.keeper_level, now numeric)
RETURNS TABLE (status text, problem text, message text)
LANGUAGE plpgsql AS $$
DECLARE
  rolls boolean := coalesce(level.layout->>'type' IN ('time', 'integer'), false);
  undeclared pgpartition.managed_table := managed;
  reach jsonb := level.reach;
  next_key numeric;
BEGIN
  IF level.layout->>'type' = 'range' THEN
    undeclared.spec := NULL;
    level := pgpartition.level_at(undeclared, level.relation, NULL, NULL);
    level.reach := reach;
  END IF;
  -- Below a range of another key, only a declared level is known to be in use.
  IF level.key_type IS NULL OR NOT rolls AND reach - level.key_column::text <> '{}' THEN
    RETURN;
  ELSIF NOT pgpartition.is_integer(level.key_type) THEN
    next_key := pgpartition.key_at(
      now, level.key_type, coalesce(level.layout->>'timeZone', pgpartition.zone_of(managed)));
  ELSIF NOT pgpartition.is_past(level, now)
    AND (level.default_partition IS NULL OR NOT EXISTS (
      SELECT FROM jsonb_each(reach - level.key_column::text) WHERE (value->>0)::numeric > now))
  THEN
    next_key := pgpartition.next_in_sequence(pg_partition_root(level.relation), level.key_column);
  END IF;
  RETURN QUERY
    SELECT
      CASE WHEN level.default_partition IS NULL THEN 'critical' ELSE 'warning' END,
      'missing-partition',
      format(
        '%s has no partition for %s, so such a row %s. %s',
        level.relation,
        CASE
          WHEN pgpartition.is_integer(level.key_type) THEN next_key || ', the next of its sequence'
          ELSE 'the present'
        END,
        CASE
          WHEN level.default_partition IS NULL THEN 'is rejected'
          ELSE 'lands in the default partition'
        END,
        CASE
          WHEN rolls THEN 'Run `pgpartition maintain`. If that makes none, set partitionBy.start.'
          ELSE 'Add one, or declare a time or integer layout, which makes them ahead.'
        END)
    WHERE next_key <@ pgpartition.reach_of(level) AND NOT EXISTS (
      SELECT FROM unnest(level.ranges) child
      WHERE child.state = 'attached' AND next_key >= child.low AND next_key < child.high);
END $$;

-- A hash needs every remainder, a list each declared value, and explicit ranges each partition.
CREATE OR REPLACE FUNCTION pgpartition.check_declared(level pgpartition.keeper_level)
RETURNS TABLE (status text, problem text, message text)
LANGUAGE plpgsql AS $$
DECLARE
  key record;
  bounds text[] := ARRAY(
    SELECT pg_get_expr(relpartbound, 0)
    FROM pg_inherits
    JOIN pg_class ON oid = inhrelid
    WHERE inhparent = level.relation
      AND NOT inhdetachpending
      AND inhrelid IS DISTINCT FROM level.default_partition);
  is_whole boolean;
BEGIN
  SELECT partstrat, format_type(atttypid, -1) AS type INTO key
  FROM pg_partitioned_table
  LEFT JOIN pg_attribute ON (attrelid, attnum) = (partrelid, partattrs[0])
  WHERE partrelid = level.relation;
  IF key.partstrat = 'h' THEN
    SELECT coalesce(sum(1 / substring(bound FROM '[0-9]+')::numeric), 0) > 0.999999 INTO is_whole
    FROM unnest(bounds) bound;
  ELSIF level.layout->>'type' = 'list' THEN
    EXECUTE format(
      'SELECT NOT EXISTS (
         SELECT unnest(ARRAY[%1$s]::%3$s[]) EXCEPT SELECT unnest(ARRAY[%2$s]::%3$s[]))',
      (SELECT string_agg(substring(declared->>'bound' FROM '[(](.*)[)]'), ', ')
       FROM jsonb_array_elements(level.layout->'partitions') declared),
      (SELECT string_agg(substring(bound FROM '[(](.*)[)]'), ', ') FROM unnest(bounds) bound),
      key.type)
    INTO is_whole;
  ELSE
    is_whole := cardinality(bounds) >= jsonb_array_length(level.layout->'partitions');
  END IF;
  RETURN QUERY
    SELECT
      CASE WHEN level.default_partition IS NULL THEN 'critical' ELSE 'warning' END,
      'missing-partition',
      format(
        '%s lacks a partition for some of its keys. Declare it, and run `pulumi up`.',
        level.relation)
    WHERE NOT is_whole OR key.partstrat = 'l' AND bounds = '{}' AND level.default_partition IS NULL;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.check_coverage(
  managed pgpartition.managed_table, level pgpartition.keeper_level, now numeric)
RETURNS TABLE (status text, problem text, message text)
LANGUAGE plpgsql AS $$
BEGIN
  IF level.key_type IS NOT NULL AND level.layout IS NOT NULL THEN
    RETURN QUERY SELECT * FROM pgpartition.check_look_ahead(managed, level, now);
  ELSE
    RETURN QUERY SELECT * FROM pgpartition.check_declared(level);
  END IF;
  IF NOT FOUND THEN
    RETURN QUERY SELECT * FROM pgpartition.check_next_write(managed, level, now);
  END IF;

  IF level.layout->>'type' = 'time' THEN
    RETURN QUERY
      SELECT 'warning', 'layout-mismatch', format(
        '%s has no upper bound and takes the current rows, so no partition can be made for them. '
        'Set reshapeHistory, which splits it.',
        child.relation)
      FROM unnest(pgpartition.attached(level)) child
      WHERE NOT pgpartition.is_finite(child.high) AND child.low <= now;
  END IF;

  -- Under the wrong encoding, the rows that are there seem to be from 1970 or from far ahead.
  IF level.layout ? 'encoding' THEN
    RETURN QUERY
      SELECT 'warning', 'layout-mismatch', format(
        'By the encoding %s, the rows of %s are from before 1980 or a century ahead. '
        'Check partitionBy.encoding.',
        level.key_type, min(child.relation::text))
      FROM unnest(pgpartition.attached(level)) child
      WHERE CASE
        WHEN pgpartition.is_finite(child.low) AND pgpartition.is_finite(child.high)
          AND (child.high < pgpartition.key_of('1980-01-01') OR child.low > now + 36500 * 86400e6)
        THEN pgpartition.heap_bytes(child.relation) > 0
      END
      HAVING count(*) > 0;
  END IF;
END $$;

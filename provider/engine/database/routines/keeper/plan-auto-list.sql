-- A list that grows by itself. The twin of layout/plan-auto-list.ts. Rows that cannot be moved
-- within the lock budget, or that are published, are left to a client.
CREATE OR REPLACE FUNCTION pgpartition.auto_list_steps(
  managed pgpartition.managed_table, level pgpartition.keeper_level, now numeric, claimed text[])
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql AS $$
DECLARE
  root regclass := pgpartition.relation_of(managed);
  source regclass := level.default_partition;
  key text := (
    SELECT quote_ident(attname)
    FROM pg_partitioned_table
    JOIN pg_attribute ON (attrelid, attnum) = (partrelid, partattrs[0])
    WHERE partrelid = level.relation);
  others integer := (SELECT count(*) - 1 FROM pg_inherits WHERE inhparent = level.relation)
    - jsonb_array_length(level.layout->'partitions');
  value text;
  amount bigint;
  name text;
  steps pgpartition.keeper_step[] := ARRAY[]::pgpartition.keeper_step[];
BEGIN
  IF coalesce(pgpartition.heap_bytes(source), 0) = 0 OR NOT pgpartition.is_readable(source) THEN
    RETURN steps;
  END IF;
  FOR value, amount IN
    SELECT found.value, found.amount
    FROM jsonb_to_recordset(pgpartition.value_of(
      format(
        'SELECT pg_catalog.jsonb_agg(found)
         FROM (
           SELECT key::text AS value, count(*) AS amount
           FROM (SELECT %s FROM %s) keys (key)
           WHERE key IS NOT NULL
           GROUP BY keys.key
           ORDER BY count(*) DESC, keys.key
           LIMIT %s) found',
        key, source, greatest(0, (level.layout#>>'{auto,max}')::integer - greatest(0, others))),
      root)::jsonb) found (value text, amount bigint)
  LOOP
    name := pgpartition.free_name(
      managed, level.relation,
      jsonb_build_object('suffix', coalesce(
        nullif(lower(regexp_replace(value COLLATE "C", '[^A-Za-z0-9]+', '_', 'g')), ''),
        '_')),
      claimed);
    IF (pgpartition.watchers_of(source)).is_published
      OR pgpartition.is_referred_to(source)
      OR 3 * pgpartition.scan_ms(pgpartition.heap_bytes(source))
        + pgpartition.move_ms(amount, root, 0) > pgpartition.lock_budget_of(managed)
    THEN
      RAISE WARNING 'The partition % of % was not created: the rows in % cannot be moved from '
        'inside the database.', name, level.relation, source
        USING HINT = 'Run `pgpartition maintain`, which drains it online or says why it cannot.';
      CONTINUE;
    END IF;
    claimed := claimed || name;
    steps := steps || pgpartition.creation_step(
      managed, level, root, name, NULL, format('FOR VALUES IN (%L)', value),
      format('%s = %L', key, value), now,
      progress => '{}', takes_rows => true,
      precaution => 'SELECT pgpartition.outwait_snapshots(1000, false)', is_watched => false);
  END LOOP;
  RETURN steps;
END $$;

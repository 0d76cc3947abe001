-- What is due: where the writes to an integer key are landing.

-- Several rules ask for the same keys. While a plan is being made, they get the first answer.
CREATE OR REPLACE FUNCTION pgpartition.read_keys_once(is_on boolean) RETURNS text
LANGUAGE sql AS $$
  SELECT pg_catalog.set_config('pgpartition.keys_read', CASE WHEN is_on THEN '{}' ELSE '' END, true)
$$;

-- The highest 200 keys, ascending, or NULL if they may not be read.
CREATE OR REPLACE FUNCTION pgpartition.highest_keys(level pgpartition.keeper_level)
RETURNS numeric[]
LANGUAGE plpgsql AS $$
DECLARE
  sources regclass[] := ARRAY(
    SELECT own.relation
    FROM unnest(level.ranges) own
    WHERE own.state = 'attached' AND own.relation IS NOT NULL
    ORDER BY own.low DESC);
  known jsonb := nullif(current_setting('pgpartition.keys_read', true), '')::jsonb;
  question text := md5(
    concat(level.relation::oid, sources::oid[], level.default_partition::oid));
  keys numeric[];
BEGIN
  IF known ? question THEN
    RETURN (known->>question)::numeric[];
  END IF;
  keys := pgpartition.highest_keys_in(
    sources, level.default_partition, pgpartition.key_of_level(level), level.key_type);
  IF known IS NOT NULL THEN
    PERFORM set_config(
      'pgpartition.keys_read', (known || jsonb_build_object(question, keys::text))::text, true);
  END IF;
  RETURN keys;
END $$;

-- `sources` are in descending order.
CREATE OR REPLACE FUNCTION pgpartition.highest_keys_in(
  sources regclass[], default_partition regclass, key text, key_type text)
RETURNS numeric[]
LANGUAGE plpgsql AS $$
DECLARE
  source regclass;
  is_readable boolean;
  keys numeric[] := ARRAY[]::numeric[];
BEGIN
  -- The default partition comes last, and is always read: its keys may be the highest of all.
  FOR source, is_readable IN
    SELECT listed, pgpartition.is_readable(listed)
    FROM unnest(array_remove(sources || default_partition, NULL)) listed
    WHERE NOT pgpartition.is_readable(listed)
      OR pgpartition.has_citus()
      OR pg_relation_size(listed) > 0
      OR pg_relation_filenode(listed) IS NULL
  LOOP
    CONTINUE WHEN cardinality(keys) >= 200 AND source IS DISTINCT FROM default_partition;
    IF NOT is_readable THEN
      RETURN NULL;
    END IF;
    keys := keys || pgpartition.value_of(
      format(
        'SELECT ARRAY(
           SELECT floor(key::numeric)
           FROM (SELECT %s FROM %s) keys (key)
           WHERE key %s
           ORDER BY key DESC
           LIMIT 200)',
        key, source,
        CASE key_type WHEN 'numeric' THEN 'BETWEEN -1e28 AND 1e28' ELSE 'IS NOT NULL' END),
      coalesce(pg_partition_root(source), source))::numeric[];
  END LOOP;
  RETURN ARRAY(
    SELECT sampled
    FROM (SELECT sampled FROM unnest(keys) sampled ORDER BY sampled DESC LIMIT 200) top
    ORDER BY sampled);
END $$;

-- Leaves out a minority that lies far ahead of the rest, and by more than `slack`.
CREATE OR REPLACE FUNCTION pgpartition.highest_trusted_key(keys numeric[], slack numeric)
RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  WITH steps AS (
    SELECT key_index,
      keys[key_index + 1] - keys[key_index] AS step,
      key_index >= (cardinality(keys) + 1) / 2 AS suspect
    FROM generate_series(1, cardinality(keys) - 1) key_index
  ), usual AS (
    SELECT coalesce(percentile_disc(0.5) WITHIN GROUP (ORDER BY step), 0) AS step
    FROM steps
    WHERE NOT suspect
  )
  SELECT keys[coalesce(min(key_index), cardinality(keys))]
  FROM steps, usual
  WHERE suspect
    AND steps.step > slack
    AND steps.step > 10 * usual.step
$$;

-- A rollup's buckets: their grid, and their labels in its target.

CREATE OR REPLACE FUNCTION pgpartition.rollup_grid(rollup_row pgpartition.rollup, key_type text)
RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT rollup_row.spec->'bucket' || jsonb_build_object(
    'zone',
    CASE WHEN pgpartition.holds_wall_clock(key_type)
      THEN 'UTC' ELSE coalesce(rollup_row.basis->>'zone', pgpartition.zone_of(managed)) END)
  FROM pgpartition.managed_table managed
  WHERE managed.id = rollup_row.table_id
$$;

-- The keys that can be in a bucket.
CREATE OR REPLACE FUNCTION pgpartition.usable_keys() RETURNS nummultirange
LANGUAGE sql IMMUTABLE AS $$
  SELECT nummultirange(numrange(pgpartition.key_of('1000-01-01'), pgpartition.key_of('9000-01-01')))
$$;

CREATE OR REPLACE FUNCTION pgpartition.target_of(rollup_row pgpartition.rollup) RETURNS regclass
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  -- A conversion keeps the name, and a rename the oid.
  SELECT coalesce(
    (SELECT pg_class.oid
     FROM pg_class
     JOIN pg_namespace ON pg_namespace.oid = relnamespace
     WHERE nspname = (rollup_row.spec#>>'{into,schema}')::name
       AND relname = (rollup_row.spec#>>'{into,name}')::name),
    (SELECT oid FROM pg_class WHERE oid = rollup_row.target))
$$;

-- A domain's constraints would reject the NULL of a value that is absent. A cast to a length would
-- cut a string short, which the column itself refuses.
CREATE OR REPLACE FUNCTION pgpartition.base_type(type_id oid, modifier integer) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN (
    SELECT CASE
      WHEN typtype = 'd' THEN pgpartition.base_type(typbasetype, typtypmod)
      WHEN typcategory IN ('S', 'V') THEN format_type(oid, -1)
      ELSE format_type(oid, modifier)
    END
    FROM pg_type
    WHERE oid = type_id);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.context_of(rollup_row pgpartition.rollup)
RETURNS pgpartition.rollup_context
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  context pgpartition.rollup_context;
  lacking text;
  has_instants boolean;
BEGIN
  context.id := rollup_row.id;
  context.table_id := rollup_row.table_id;
  context.root := (
    SELECT pgpartition.relation_of(managed)
    FROM pgpartition.managed_table managed
    WHERE id = rollup_row.table_id);
  context.target := pgpartition.target_of(rollup_row);
  context.spec := rollup_row.spec;
  context.key_sql :=
    (SELECT key_sql FROM pgpartition.source_watch WHERE table_id = context.table_id);
  context.key_type := rollup_row.basis->>'keyType';
  context.grid := pgpartition.rollup_grid(rollup_row, context.key_type);
  context.groups := rollup_row.group_columns;
  context.types := (
    SELECT jsonb_object_agg(attname, pgpartition.base_type(atttypid, atttypmod))
    FROM pg_attribute
    WHERE attrelid = context.target AND attnum > 0 AND NOT attisdropped);
  IF context.target IS NULL THEN
    RAISE 'the table %.% of its rollup does not exist, so % cannot be rolled up',
      context.spec#>>'{into,schema}', context.spec#>>'{into,name}', context.root
      USING ERRCODE = :'refused',
        HINT = 'Run `pulumi up` to create it again, or remove the Rollup.';
  END IF;
  SELECT min(name) INTO lacking
  FROM unnest(
    context.groups || (context.spec->>'bucketColumn') || pgpartition.total_names(context)) name
  WHERE NOT context.types ? name;
  IF lacking IS NOT NULL THEN
    RAISE '% cannot be rolled up into %: that has no column "%"',
      context.root, context.target, lacking
      USING ERRCODE = :'refused', HINT = 'Give the Rollup the name that the column has now.';
  END IF;

  has_instants := context.types->>(context.spec->>'bucketColumn') LIKE '% with time zone';
  context.label_zone := coalesce(rollup_row.basis->>'labelZone', rollup_row.basis->>'zone');
  IF context.label_zone <> 'UTC'
    AND has_instants = pgpartition.holds_wall_clock(context.key_type)
  THEN
    context.shift := CASE WHEN has_instants THEN 'instant' ELSE 'wall clock' END;
  END IF;
  RETURN context;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.total_names(context pgpartition.rollup_context)
RETURNS text[]
LANGUAGE sql IMMUTABLE AS $$
  SELECT ARRAY(SELECT total->>'name' FROM jsonb_array_elements(context.spec->'aggregates') total)
$$;

-- With `backwards`, the key of a label.
CREATE OR REPLACE FUNCTION pgpartition.label_of(
  context pgpartition.rollup_context, key numeric, backwards boolean DEFAULT false)
RETURNS numeric
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN CASE
    WHEN context.shift IS NULL THEN key
    WHEN (context.shift = 'instant') <> backwards
      THEN pgpartition.instant_at(key, context.label_zone)
    ELSE pgpartition.wall_clock_at(key, context.label_zone)
  END;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.labels_of(
  context pgpartition.rollup_context, buckets nummultirange)
RETURNS nummultirange
LANGUAGE sql STABLE AS $$
  SELECT coalesce(
    range_agg(numrange(
      pgpartition.label_of(context, lower(part)), pgpartition.label_of(context, upper(part)))),
    '{}')
  FROM unnest(buckets) part
$$;

-- Where the clocks change, two short buckets can have one label, so no range may end there.
CREATE OR REPLACE FUNCTION pgpartition.shares_labels(
  context pgpartition.rollup_context, key numeric)
RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN context.shift IS NOT NULL
    AND (context.grid->>'milliseconds')::numeric > 0
    AND pgpartition.label_of(context, key + 7200e6) - pgpartition.label_of(context, key - 7200e6)
      <> 14400e6;
END $$;

-- The buckets that these keys touch.
CREATE OR REPLACE FUNCTION pgpartition.whole_buckets(
  context pgpartition.rollup_context, keys nummultirange)
RETURNS nummultirange
LANGUAGE plpgsql AS $$
DECLARE
  usable nummultirange := pgpartition.usable_keys();
  part numrange;
  low numeric;
  high numeric;
  widened numrange[] := ARRAY[]::numrange[];
BEGIN
  -- A bucket at either end of what is usable must not grow each time.
  usable := nummultirange(numrange(
    (pgpartition.cell_at(context.grid, lower(usable))).high,
    (pgpartition.cell_at(context.grid, upper(usable))).low));
  FOR part IN SELECT unnest(keys * usable) LOOP
    low := (pgpartition.cell_at(context.grid, lower(part))).low;
    high := (pgpartition.cell_at(context.grid, greatest(lower(part), upper(part) - 1))).high;
    WHILE pgpartition.shares_labels(context, low) LOOP
      low := (pgpartition.cell_at(context.grid, low - 1800e6)).low;
    END LOOP;
    WHILE pgpartition.shares_labels(context, high) LOOP
      high := (pgpartition.cell_at(context.grid, high + 1800e6)).high;
    END LOOP;
    widened := array_append(widened, numrange(low, high));
  END LOOP;
  RETURN coalesce((SELECT range_agg(each_part) FROM unnest(widened) each_part), '{}');
END $$;

-- From the first bucket of `within` that the target has a row for, to the last.
CREATE OR REPLACE FUNCTION pgpartition.written_buckets(
  context pgpartition.rollup_context, within nummultirange)
RETURNS nummultirange
LANGUAGE plpgsql AS $$
DECLARE
  first_label numeric;
  last_label numeric;
BEGIN
  SELECT ends[1], ends[2] INTO first_label, last_label
  FROM CAST(
    pgpartition.value_of(
      format(
        'SELECT ARRAY[extract(epoch FROM min(%1$I)) * 1e6, extract(epoch FROM max(%1$I)) * 1e6]
         FROM %2$s stored
         WHERE %3$s',
        context.spec->>'bucketColumn', context.target,
        pgpartition.stored_within_sql(context, within)),
      context.target) AS numeric[]) ends;
  RETURN within * CASE
    WHEN first_label IS NULL THEN '{}'
    ELSE pgpartition.whole_buckets(context, nummultirange(numrange(
      pgpartition.label_of(context, first_label, backwards => true),
      pgpartition.label_of(context, last_label, backwards => true) + 1)))
  END;
END $$;

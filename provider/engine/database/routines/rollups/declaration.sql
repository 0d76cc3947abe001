-- A rollup is known by its target, and keeps what it knows while no resource declares it.

CREATE OR REPLACE FUNCTION pgpartition.has_rollup(source_id integer) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM pgpartition.rollup WHERE table_id = source_id AND holder IS NOT NULL);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.active_rollups(source_id integer)
RETURNS SETOF pgpartition.rollup_context
LANGUAGE sql STABLE AS $$
  SELECT context.*
  FROM pgpartition.rollup, pgpartition.context_of(rollup) context
  WHERE rollup.table_id = source_id AND holder IS NOT NULL
  ORDER BY rollup.id
$$;

CREATE OR REPLACE FUNCTION pgpartition.basis_of(source_id integer, spec jsonb, target regclass)
RETURNS jsonb
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT jsonb_build_object(
    'zone', pgpartition.zone_of(managed), 'keyType', key_type, 'column', key_column,
    'keyIsWallClock', pgpartition.holds_wall_clock(key_type),
    'labelType', (
      SELECT pgpartition.key_type_of(atttypid)
      FROM pg_attribute
      WHERE (attrelid, attname) = (target, (basis_of.spec->>'bucketColumn')::name)))
  FROM pgpartition.managed_table managed, pgpartition.time_level(pgpartition.levels_of(managed))
  WHERE id = source_id
$$;

-- What the source has lost, and what the target's own retention has taken, whenever that was.
CREATE OR REPLACE FUNCTION pgpartition.inherit_losses(context pgpartition.rollup_context)
RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.add_range(
    context.id, 'unseen',
    keys - pgpartition.range_of(context.id, 'released') - (
      SELECT coalesce(range_agg(numrange(low, high)), '{}')
      FROM unnest(pgpartition.levels_of(managed)) level, unnest(level.ranges) child
      WHERE is_rough
        AND child.state <> 'gone'
        AND coalesce(pg_get_partition_constraintdef(level.relation), '') = scope),
    scope)
  FROM pgpartition.lost_keys
  JOIN pgpartition.managed_table managed ON id = table_id
  WHERE table_id = context.table_id;

  SELECT pgpartition.add_range(context.id, 'unseen', nummultirange(numrange(
    pgpartition.label_of(context, lower(part), backwards => true),
    pgpartition.label_of(context, upper(part), backwards => true))))
  FROM pgpartition.managed_table managed,
    LATERAL (
      SELECT keys FROM pgpartition.lost_keys WHERE table_id = id AND NOT is_rough
      UNION ALL
      SELECT nummultirange(pgpartition.span_of(key_type, bound))
      FROM pgpartition.expired_partition
      WHERE table_id = id AND key_column = context.spec->>'bucketColumn'
    ) losses (lost),
    unnest(lost * pgpartition.usable_keys()) part
  WHERE managed.relation = context.target
$$;

-- What was last counted has the groups as text. That no longer names them once a label of an enum
-- is renamed, or a column gets another kind of type.
CREATE OR REPLACE FUNCTION pgpartition.follow_group_types(
  context pgpartition.rollup_context, before jsonb)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  present jsonb := (
    SELECT coalesce(jsonb_object_agg(place, to_jsonb(typcategory::text || ARRAY(
      SELECT enumlabel::text FROM pg_enum WHERE enumtypid = pg_type.oid ORDER BY 1))), '{}')
    FROM unnest(context.groups) WITH ORDINALITY listed (name, place)
    JOIN pg_type ON pg_type.oid = to_regtype(context.types->>name));
  labels bigint[];
BEGIN
  IF NOT present @> before THEN
    EXECUTE format(
      'WITH forgotten AS (DELETE FROM pgpartition.rollup_counted_%s RETURNING label)
       SELECT array_agg(DISTINCT label) FROM forgotten',
      context.id)
    INTO labels;
    PERFORM pgpartition.add_range(context.id, 'unseen', range_agg(numrange(key, key + 1)))
    FROM unnest(labels) label, pgpartition.label_of(context, label, backwards => true) key;
  END IF;
  UPDATE pgpartition.rollup
  SET basis = basis || jsonb_build_object('groupTypes', present)
  WHERE id = context.id AND present IS DISTINCT FROM before;
END $$;

-- Makes what a rollup lacks, follows its target, and carries over one of the first release.
CREATE OR REPLACE FUNCTION pgpartition.prepare_rollup(rollup_row pgpartition.rollup)
RETURNS pgpartition.rollup_context
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  counted text := pgpartition.counted_table(rollup_row.id);
  is_released boolean := rollup_row.basis IS NULL;
  context pgpartition.rollup_context;
  everything nummultirange;
BEGIN
  IF is_released THEN
    -- It labelled a timestamp by UTC, whatever the zone.
    UPDATE pgpartition.rollup
    SET basis = (
        SELECT made
          || CASE made->>'labelType' WHEN 'date' THEN '{}' ELSE '{"labelZone": "UTC"}' END::jsonb
        FROM pgpartition.basis_of(table_id, spec, pgpartition.target_of(rollup_row)) made),
      group_columns = ARRAY(SELECT jsonb_array_elements_text(spec->'groupBy'))
    WHERE id = rollup_row.id
    RETURNING * INTO rollup_row;
  END IF;
  context := pgpartition.context_of(rollup_row);

  IF to_regclass(counted) IS NULL THEN
    PERFORM pgpartition.run(format(
      'CREATE TABLE %1$s (
         label bigint NOT NULL, grain jsonb NOT NULL, row_count bigint, totals jsonb NOT NULL,
         is_whole boolean NOT NULL);
       CREATE INDEX ON %1$s (label);
       ALTER TABLE %1$s REPLICA IDENTITY FULL',
      counted));
    PERFORM pgpartition.share_with_runners('TABLE ' || counted, context.root);
    PERFORM pgpartition.restrict_grants(counted::regclass, context.root);
  END IF;
  PERFORM pgpartition.follow_group_types(context, rollup_row.basis->'groupTypes');

  IF is_released THEN
    PERFORM pgpartition.add_range(
      context.id, 'released', buckets,
      coalesce(pg_get_partition_constraintdef(to_regclass(nullif(scope, ''))), ''))
    FROM pgpartition.rollup_seal
    WHERE rollup_id = context.id;
    PERFORM pgpartition.inherit_losses(context);
  END IF;
  IF is_released OR context.target <> rollup_row.target THEN
    everything := pgpartition.whole_buckets(context, pgpartition.usable_keys());
    DELETE FROM pgpartition.rollup
    WHERE target = context.target AND holder IS NULL AND id <> context.id;
    UPDATE pgpartition.rollup SET target = context.target WHERE id = context.id;
    -- A target that has been made again has none of the sealed buckets.
    PERFORM pgpartition.add_range(
      context.id, 'uncounted', pgpartition.range_of(context.id, 'sealed'))
    WHERE pgpartition.written_buckets(context, everything) = '{}';
    PERFORM pgpartition.add_range(context.id, 'dirty', everything);
  END IF;
  RETURN context;
END $$;

-- Its place among the groups stays with a column that is renamed.
CREATE OR REPLACE FUNCTION pgpartition.groups_in_place(before text[], spec jsonb) RETURNS text[]
LANGUAGE sql IMMUTABLE AS $$
  WITH declared (name) AS (SELECT jsonb_array_elements_text(spec->'groupBy'))
  SELECT ARRAY(
    SELECT CASE
      WHEN name IN (TABLE declared) THEN name
      ELSE (ARRAY(SELECT name FROM declared WHERE name <> ALL (before)))[
        count(*) FILTER (WHERE name NOT IN (TABLE declared)) OVER (ORDER BY place)]
    END
    FROM unnest(before) WITH ORDINALITY listed (name, place)
    ORDER BY place)
$$;

-- Leaves the target as it is. Until it is declared again, only what has been logged and what is
-- still to come can be told from someone else's history.
CREATE OR REPLACE FUNCTION pgpartition.pause_rollup(former_holder text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  paused pgpartition.rollup;
BEGIN
  UPDATE pgpartition.rollup SET holder = NULL WHERE holder = former_holder RETURNING * INTO paused;
  PERFORM pgpartition.add_range(paused.id, 'dirty', range_agg(logged))
  FROM (
    SELECT pgpartition.keys_written(written)
    FROM pgpartition.source_write written
    WHERE table_id = paused.table_id
    UNION ALL
    SELECT numrange(
      coalesce(
        (SELECT lower(pgpartition.current_keys(watch))
         FROM pgpartition.source_watch watch
         WHERE table_id = paused.table_id),
        pgpartition.key_of(now() AT TIME ZONE 'UTC') - 86400e6),
      NULL)
  ) unsettled (logged);
  PERFORM pgpartition.end_watch(paused.table_id) WHERE paused.id IS NOT NULL;
END $$;

-- With `afresh`, what is known of the target is forgotten: it is empty, and is cut another way now.
CREATE OR REPLACE FUNCTION pgpartition.save_rollup(
  new_holder text, new_stack text, new_spec jsonb, afresh boolean)
RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  source_id integer := (pgpartition.step_table()).id;
  new_target regclass := format('%I.%I', new_spec#>>'{into,schema}', new_spec#>>'{into,name}');
  before pgpartition.rollup;
  saved pgpartition.rollup;
  context pgpartition.rollup_context;
  everything nummultirange;
  sealed nummultirange;
BEGIN
  DELETE FROM pgpartition.rollup stale
  WHERE pgpartition.target_of(stale) = new_target
    AND (afresh OR table_id <> source_id AND holder IS NULL);
  SELECT * INTO before
  FROM pgpartition.rollup known
  WHERE table_id = source_id AND pgpartition.target_of(known) = new_target
  ORDER BY holder NULLS LAST, id DESC
  LIMIT 1
  FOR UPDATE;

  UPDATE pgpartition.rollup
  SET holder = holder || ' before'
  WHERE holder = new_holder AND id IS DISTINCT FROM before.id;
  IF before.id IS NULL THEN
    INSERT INTO pgpartition.rollup (table_id, holder, stack, target, spec, basis, group_columns)
    VALUES (
      source_id, new_holder, new_stack, new_target, new_spec,
      pgpartition.basis_of(source_id, new_spec, new_target),
      ARRAY(SELECT jsonb_array_elements_text(new_spec->'groupBy')))
    RETURNING * INTO saved;
  ELSE
    UPDATE pgpartition.rollup
    SET (holder, stack, spec) = (new_holder, new_stack, new_spec),
      group_columns = pgpartition.groups_in_place(group_columns, new_spec)
    WHERE id = before.id
    RETURNING * INTO saved;
  END IF;
  PERFORM pgpartition.pause_rollup(new_holder || ' before');
  UPDATE pgpartition.managed_table
  SET awaited_rollups = (
    SELECT jsonb_agg(awaited)
    FROM jsonb_array_elements(awaited_rollups) awaited
    WHERE awaited->'into' <> new_spec->'into')
  WHERE id = source_id;

  context := pgpartition.prepare_rollup(saved);
  everything := pgpartition.whole_buckets(context, pgpartition.usable_keys());
  PERFORM pgpartition.inherit_losses(context) WHERE before.id IS NULL;
  IF before.holder IS NULL THEN
    -- What was dirty is not cut into buckets yet.
    PERFORM pgpartition.add_range(context.id, 'history', pgpartition.written_buckets(
      context,
      everything - pgpartition.whole_buckets(context, pgpartition.range_of(context.id, 'dirty'))));
    PERFORM pgpartition.note_doubt(
      context.id, 'lost rows',
      pgpartition.whole_buckets(context, pgpartition.range_of(context.id, 'unseen')))
    WHERE before.id IS NOT NULL;
    DELETE FROM pgpartition.rollup_range WHERE (rollup_id, kind) = (context.id, 'dirty');
  END IF;
  IF before.holder IS NULL
    OR before.spec - '{source,into}'::text[] <> new_spec - '{source,into}'::text[]
  THEN
    PERFORM pgpartition.add_range(context.id, 'dirty', everything);
  END IF;

  sealed := pgpartition.whole_buckets(context, pgpartition.range_of(context.id, 'sealed')
    + pgpartition.range_of(context.id, 'released') + pgpartition.range_of(context.id, 'unseen'));
  PERFORM
    pgpartition.add_range(context.id, 'unknown', sealed, total->>'name'),
    pgpartition.note_doubt(
      context.id, 'added aggregate', pgpartition.written_buckets(context, sealed))
  FROM jsonb_array_elements(new_spec->'aggregates') total
  WHERE NOT before.spec->'aggregates' @> jsonb_build_array(
    jsonb_build_object('name', total->'name'));
END $$;

-- Seals what a rollup has been told of, now that the source's leaves are known.
CREATE OR REPLACE FUNCTION pgpartition.catch_up_rollups(source_id integer) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  context pgpartition.rollup_context;
  owed pgpartition.rollup_range;
  affected nummultirange;
  usable text;
  shared nummultirange;
BEGIN
  FOR context IN SELECT * FROM pgpartition.active_rollups(source_id) LOOP
    FOR owed IN
      DELETE FROM pgpartition.rollup_range
      WHERE rollup_id = context.id AND kind IN ('released', 'unseen')
      RETURNING *
    LOOP
      affected := pgpartition.whole_buckets(context, owed.buckets);
      usable := pgpartition.usable_scope(context, owed.scope);
      IF owed.kind = 'unseen' THEN
        PERFORM pgpartition.add_range(context.id, 'uncounted', affected, usable);
        -- The history there is someone else's, and may lack any aggregate.
        PERFORM pgpartition.add_range(context.id, 'unknown', affected, name)
        FROM unnest(pgpartition.total_names(context)) name;
      END IF;
      shared := pgpartition.seal_unseen(context, affected, usable, ARRAY(
        -- The first release added late rows only at their drop.
        SELECT relation
        FROM pgpartition.source_leaf
        WHERE table_id = source_id AND owed.kind = 'released' AND NOT EXISTS (
          SELECT FROM pgpartition.rollup_member
          WHERE rollup_id = context.id
            AND counted && (affected * keys)
            AND keys <@ nummultirange(span))));
      PERFORM pgpartition.note_doubt(context.id, 'lost rows', shared) WHERE owed.kind = 'unseen';
      PERFORM pgpartition.add_range(context.id, 'dirty', affected) WHERE owed.kind = 'released';
    END LOOP;
  END LOOP;
END $$;

-- What is left of rollups whose table has been dropped or forgotten.
CREATE OR REPLACE FUNCTION pgpartition.prune_rollups() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '100ms' AS $$
BEGIN
  PERFORM pgpartition.drop_table(oid, 'scratch')
  FROM pg_class
  WHERE relname BETWEEN 'rollup_counted_0' AND 'rollup_counted_a'
    AND (relnamespace, relkind) = ('pgpartition'::regnamespace, 'r')
    AND pg_has_role(relowner, 'USAGE')
    AND oid::regclass::text NOT IN (SELECT pgpartition.counted_table(id) FROM pgpartition.rollup);
  PERFORM pgpartition.end_watch(table_id)
  FROM pgpartition.source_watch
  WHERE NOT pgpartition.has_rollup(table_id);
EXCEPTION WHEN lock_not_available OR insufficient_privilege OR undefined_table THEN
  NULL;
END $$;

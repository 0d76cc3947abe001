-- Under maxSize and targetSize a plan goes by sizes too, and those change with each write. See
-- idle-spells.sql.

-- An exact size opens each index and TOAST table too. A mark is cheaper, and changes with what
-- changes a size: a write, a vacuum that gives space back, or an index that is made or rebuilt.
CREATE OR REPLACE FUNCTION pgpartition.size_marks(tables oid[], toasts oid[]) RETURNS bigint[]
LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(
    SELECT hash_record_extended(
      ROW(
        pg_relation_size(member),
        pg_relation_size(toast),
        pg_stat_get_tuples_inserted(member),
        pg_stat_get_tuples_updated(member),
        ARRAY(SELECT pg_relation_filenode(indexrelid) FROM pg_index WHERE indrelid = member)),
      0)
    FROM unnest(tables, toasts) marked (member, toast));
END $$;

-- The sizes below `tops`, and by how many bytes they may grow in all.
CREATE OR REPLACE FUNCTION pgpartition.size_probe(tops regclass[], room numeric, is_exact boolean)
RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  tables oid[] := ARRAY(SELECT DISTINCT pgpartition.family(top)::oid FROM unnest(tops) top);
  -- Most are empty, and those can only grow, by a write.
  toasts oid[] := ARRAY(
    SELECT (
      SELECT CASE WHEN pg_relation_size(reltoastrelid) > 0 THEN reltoastrelid END
      FROM pg_class
      WHERE oid = member)
    FROM unnest(tables) member);
  marks bigint[] := CASE
    WHEN current_setting('track_counts')::boolean AND NOT is_exact
    THEN pgpartition.size_marks(tables, toasts)
  END;
BEGIN
  RETURN jsonb_build_object(
    'tables', tables::text,
    'toasts', toasts::text,
    'marks', marks::text,
    'sizes', ARRAY(SELECT pg_total_relation_size(member) FROM unnest(tables) member)::text,
    'room', room);
END $$;

-- The size is not noted while a table is idle, so the next pass takes all that growth for its own.
-- A hundredth is little beside the tenth that is never a jump. An empty table gets no room, so that
-- what only its first load is allowed ends with that load.
CREATE OR REPLACE FUNCTION pgpartition.room_to_grow(
  levels pgpartition.keeper_level[], max_bytes numeric)
RETURNS numeric
LANGUAGE plpgsql AS $$
DECLARE
  room numeric := div(max_bytes, 100);
  measured name;
  cutoff_then numeric;
BEGIN
  IF pgpartition.heap_bytes((levels[1]).relation) = 0 THEN
    RETURN 0;
  END IF;
  FOR measured IN SELECT DISTINCT key_column FROM unnest(levels) WHERE key_type IS NOT NULL LOOP
    cutoff_then := pgpartition.size_cutoff(levels, measured, max_bytes - room);
    CONTINUE WHEN cutoff_then IS NULL;
    IF cutoff_then IS DISTINCT FROM pgpartition.size_cutoff(levels, measured, max_bytes) THEN
      RETURN 0;
    END IF;
  END LOOP;
  RETURN room;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.size_probes(
  managed pgpartition.managed_table, levels pgpartition.keeper_level[], now numeric)
RETURNS SETOF jsonb
LANGUAGE plpgsql AS $$
DECLARE
  held regclass[] := ARRAY(
    SELECT relation FROM pgpartition.expired_partition WHERE table_id = managed.id);
BEGIN
  IF managed.policy ? 'maxBytes' THEN
    -- The least change could bring a held table back.
    RETURN NEXT pgpartition.size_probe(
      held || (levels[1]).relation,
      pgpartition.room_to_grow(levels, (managed.policy->>'maxBytes')::numeric),
      is_exact => held <> '{}');
  END IF;
  RETURN QUERY
    SELECT pgpartition.size_probe(array_agg(sampled.relation), 0, is_exact => false)
    FROM unnest(levels) level,
      pgpartition.ranges_sampled(
        level, pgpartition.key_at(now, level.key_type, level.layout->>'timeZone')) sampled
    WHERE level.layout ? 'targetSize'
    HAVING count(*) > 0;
END $$;

-- The same text for as long as the tables only grow within the probe's room, or stay as they are.
CREATE OR REPLACE FUNCTION pgpartition.size_state(probe jsonb) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  tables oid[] := (probe->>'tables')::oid[];
  old_marks bigint[] := (probe->>'marks')::bigint[];
  new_marks bigint[] := CASE
    WHEN old_marks IS NOT NULL THEN pgpartition.size_marks(tables, (probe->>'toasts')::oid[])
  END;
BEGIN
  IF old_marks = new_marks THEN
    RETURN 'within';
  END IF;
  RETURN (
    SELECT CASE
      WHEN min(growth) >= 0 AND sum(growth) <= (probe->>'room')::numeric THEN 'within'
      ELSE array_agg(growth)::text
    END
    FROM (
      SELECT pg_total_relation_size(member) - old_size
      FROM unnest(tables, (probe->>'sizes')::bigint[], old_marks, new_marks)
        AS seen (member, old_size, old_mark, new_mark)
      WHERE (old_mark = new_mark) IS NOT TRUE
      -- Each size is read once.
      OFFSET 0) changed (growth));
END $$;

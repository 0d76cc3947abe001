-- Under maxSize and targetSize a plan goes by sizes too, and those change with each write. See
-- idle-spells.sql.

-- An exact size looks at up to 16 files for each table. A mark is cheaper, and changes with what
-- makes a table grow: a write or an index.
CREATE OR REPLACE FUNCTION pgpartition.size_marks(tables oid[]) RETURNS bigint[]
LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(
    SELECT hash_record_extended(
      ROW(
        pg_relation_size(member),
        pg_stat_get_tuples_inserted(member),
        pg_stat_get_tuples_updated(member),
        ARRAY(SELECT indexrelid FROM pg_index WHERE indrelid = member)),
      0)
    FROM unnest(tables) member);
END $$;

-- The sizes below `tops`, and by how many bytes they may grow in all. A mark can miss that a table
-- has shrunk, so where that would matter there are none.
CREATE OR REPLACE FUNCTION pgpartition.size_probe(
  tops regclass[], room numeric, minds_shrinking boolean)
RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  tables oid[] := ARRAY(SELECT DISTINCT pgpartition.family(top)::oid FROM unnest(tops) top);
  marks bigint[] := CASE
    WHEN current_setting('track_counts')::boolean AND NOT minds_shrinking
    THEN pgpartition.size_marks(tables)
  END;
BEGIN
  RETURN jsonb_build_object(
    'tables', tables::text,
    'marks', marks::text,
    'sizes', ARRAY(SELECT pg_total_relation_size(member) FROM unnest(tables) member)::text,
    'room', room);
END $$;

-- The size is not noted while a table is idle, so the next pass takes all that growth for its own.
-- Four times twice a hundredth is still less than the tenth that is never a jump. An empty table
-- gets no room, so that what only its first load is allowed ends with that load.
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
    -- A table that has shrunk may have room for those that are held.
    RETURN NEXT pgpartition.size_probe(
      held || (levels[1]).relation,
      pgpartition.room_to_grow(levels, (managed.policy->>'maxBytes')::numeric),
      minds_shrinking => held <> '{}');
  END IF;
  RETURN QUERY
    SELECT pgpartition.size_probe(array_agg(sampled.relation), 0, minds_shrinking => false)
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
  new_marks bigint[] := CASE WHEN old_marks IS NOT NULL THEN pgpartition.size_marks(tables) END;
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

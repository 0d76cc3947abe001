-- Which column of a table that is out of its parent is which of the parent's, whatever their names.

-- Each column of the table beside its counterpart in `held`. Either may be missing.
CREATE OR REPLACE FUNCTION pgpartition.column_pairs(held regclass, root regclass)
RETURNS TABLE (live pg_attribute, own pg_attribute)
LANGUAGE sql STABLE AS $$
  WITH shape AS (
    SELECT *
    FROM pgpartition.held_shape
    WHERE relation = held AND (table_oid, own_oid) = (root::oid, held::oid)),
  own_column AS (
    SELECT own, attnum, attname
    FROM pg_attribute own
    WHERE attrelid = held AND attnum > 0 AND NOT attisdropped),
  live_column AS (
    SELECT
      live,
      coalesce(
        (SELECT own.attnum
         FROM own_column own, shape
         WHERE own.attnum = (column_numbers->>live.attnum::text)::integer),
        (SELECT own.attnum
         FROM own_column own
         WHERE own.attname = live.attname
           AND own.attnum > coalesce((SELECT last_column FROM shape), 0))
      ) AS counterpart
    FROM pg_attribute live
    WHERE attrelid = root AND attnum > 0 AND NOT attisdropped)
  SELECT live, own
  FROM live_column
  FULL JOIN own_column ON own_column.attnum = counterpart
$$;

-- Notes that the columns of the same name are the same columns.
CREATE OR REPLACE FUNCTION pgpartition.note_columns(held regclass, root regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO pgpartition.held_shape
    (relation, table_id, table_oid, own_oid, column_numbers, last_column)
  SELECT
    held, (pgpartition.step_table()).id, root, held,
    jsonb_object_agg(live.attnum, own.attnum) FILTER (WHERE live.attnum > 0),
    max(own.attnum)
  FROM pg_attribute own
  LEFT JOIN pg_attribute live ON (live.attrelid, live.attname) = (root, own.attname)
  WHERE own.attrelid = held AND own.attnum > 0 AND NOT own.attisdropped
  ON CONFLICT (relation) DO UPDATE
  SET (table_oid, own_oid, column_numbers, last_column)
    = (excluded.table_oid, excluded.own_oid, excluded.column_numbers, excluded.last_column);
END $$;

-- For a partition that is about to leave, or a table that was just made like its parent.
CREATE OR REPLACE FUNCTION pgpartition.note_shape(held regclass, root regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  is_copy boolean := NOT (SELECT relispartition FROM pg_class WHERE oid = held);
BEGIN
  DELETE FROM pgpartition.held_shape
  WHERE relation = held;
  PERFORM pgpartition.note_columns(held, root);

  UPDATE pgpartition.held_shape
  SET inherited = ARRAY(
    SELECT conname
    FROM pg_constraint
    WHERE conrelid = held AND (is_copy OR coninhcount > 0 OR conparentid <> 0)
    UNION
    SELECT relname
    FROM pg_index
    JOIN pg_class ON oid = indexrelid
    WHERE indrelid = held AND (is_copy OR relispartition))
  WHERE relation = held;
END $$;

-- Gives the columns of `held` the names that they now have in the table.
CREATE OR REPLACE FUNCTION pgpartition.follow_renames(held regclass, root regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  renames jsonb;
BEGIN
  SELECT jsonb_object_agg(
    (own).attname,
    coalesce((live).attname, 'dropped_' || (own).attnum || '_' || left(md5((own).attname), 8)))
  INTO renames
  FROM pgpartition.column_pairs(held, root)
  WHERE (own).attname <> (live).attname
    -- It was dropped from the table, and another column has taken its name.
    OR (live).attname IS NULL AND pgpartition.has_column(root, (own).attname);

  -- Two columns may have swapped their names, so each goes by way of a temporary one.
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s RENAME %I TO %I', held, names[turn], names[turn + 1])
    FROM jsonb_each_text(renames) renamed,
      LATERAL (SELECT ARRAY[key, 'pgpartition_' || md5(key), value]) steps (names),
      generate_series(1, 2) turn
    ORDER BY turn));

  UPDATE pgpartition.expired_partition
  SET key_column = renames->>key_column::text
  WHERE relation = held AND renames ? key_column::text;
END $$;

-- The columns of `live` that `detached` lacks, if it also has one that `live` lacks.
CREATE OR REPLACE FUNCTION pgpartition.maybe_renamed(live regclass, detached regclass)
RETURNS SETOF name
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  WITH present AS (
    SELECT attrelid, attname
    FROM pg_attribute
    WHERE attrelid IN (live, detached) AND attnum > 0 AND NOT attisdropped),
  unshared AS (
    SELECT attname, bool_and(attrelid = live) AS is_live
    FROM present
    GROUP BY attname
    HAVING count(*) = 1)
  SELECT attname
  FROM unshared
  WHERE is_live AND EXISTS (SELECT FROM unshared WHERE NOT is_live)
$$;

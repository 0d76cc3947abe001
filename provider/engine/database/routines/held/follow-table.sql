-- Keeps a table that is out of its parent in step with the migrations that have run since.

CREATE OR REPLACE FUNCTION pgpartition.drop_policies(held regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT pgpartition.run_all(ARRAY(
    SELECT format('DROP POLICY %I ON %s', polname, polrelid::regclass)
    FROM pg_policy
    WHERE polrelid IN (SELECT pgpartition.family(held))))
$$;

-- Takes away what `held` had from its parent, and the parent no longer has. It would turn away
-- rows that the table now accepts.
CREATE OR REPLACE FUNCTION pgpartition.shed_constraints(held regclass, parent regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  inherited_names name[] := (SELECT inherited FROM pgpartition.held_shape WHERE relation = held);
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', held, conname)
    FROM pg_constraint own
    WHERE conrelid = held
      AND contype IN ('c', 'p', 'u', 'x')
      AND conname = ANY (inherited_names)
      AND NOT EXISTS (
        SELECT FROM pg_constraint live
        WHERE live.conrelid = parent
          AND (live.contype <> 'c' OR live.conname = own.conname)
          AND pgpartition.constraint_text(live.oid) = pgpartition.constraint_text(own.oid))
    UNION ALL
    SELECT format('DROP INDEX %s', indexrelid::regclass)
    FROM pg_index
    JOIN pg_class ON oid = indexrelid
    WHERE indrelid = held
      AND relname = ANY (inherited_names)
      AND NOT EXISTS (
        SELECT FROM pg_constraint
        WHERE conrelid = held AND conindid = indexrelid)
      AND pgpartition.index_text(indexrelid) NOT IN (
        SELECT pgpartition.index_text(indexrelid)
        FROM pg_index
        WHERE indrelid = parent)));
END $$;

-- Makes `held` able to take any row of the table, with the same values. A column that the table
-- has dropped stays, since only a return needs it gone.
CREATE OR REPLACE FUNCTION pgpartition.follow_table(held regclass) RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  root regclass := pgpartition.relation_of(pgpartition.step_table());
  parent regclass := coalesce(
    (SELECT parent
     FROM pgpartition.expired_partition
     WHERE relation = held AND pg_partition_root(expired_partition.parent) = root),
    root);
  unclear record;
  pair record;
BEGIN
  PERFORM pgpartition.yield_to_dumps(held);
  SELECT
    string_agg(quote_ident((own).attname), ', ') FILTER (WHERE (live).attnum IS NULL) AS extra,
    string_agg(quote_ident((live).attname), ', ') FILTER (WHERE (own).attnum IS NULL) AS lacking
  INTO unclear
  FROM pgpartition.column_pairs(held, root)
  WHERE NOT EXISTS (
    SELECT FROM pgpartition.held_shape
    WHERE relation = held AND (table_oid, own_oid) = (root::oid, held::oid));
  IF unclear.extra IS NOT NULL AND unclear.lacking IS NOT NULL THEN
    RAISE '% has the column %, and the table has % instead, which may or may not be a rename',
      held, unclear.extra, unclear.lacking
      USING ERRCODE = :'refused', HINT = format('Rename or drop that column in %s too.', held);
  END IF;
  PERFORM pgpartition.follow_renames(held, root);

  -- Policies would stop a change of their columns. Row security stays on, and a return copies them
  -- again.
  PERFORM pgpartition.drop_policies(held)
  FROM pgpartition.column_pairs(held, root)
  WHERE pgpartition.column_type(live) <> pgpartition.column_type(own)
    AND (own).attnum > 0
  LIMIT 1;
  PERFORM pgpartition.shed_constraints(held, parent);

  FOR pair IN SELECT * FROM pgpartition.column_pairs(held, root) LOOP
    IF (pair.own).attgenerated = 's' AND (pair.live).attgenerated IS DISTINCT FROM 's' THEN
      PERFORM pgpartition.run(
        format('ALTER TABLE %s ALTER %I DROP EXPRESSION', held, (pair.own).attname));
    END IF;
    IF (pair.own).attnotnull
      AND NOT coalesce((pair.live).attnotnull, false)
      AND NOT EXISTS (
        SELECT FROM pg_index
        WHERE indrelid = held
          AND indisprimary
          AND (pair.own).attnum = ANY (indkey))
    THEN
      PERFORM pgpartition.run(
        format('ALTER TABLE %s ALTER %I DROP NOT NULL', held, (pair.own).attname));
    END IF;
  END LOOP;

  FOR pair IN
    SELECT *
    FROM pgpartition.column_pairs(held, root)
    WHERE pgpartition.column_type(live) <> pgpartition.column_type(own)
      AND (live).attnum > 0
      AND (own).attnum > 0
  LOOP
    PERFORM pgpartition.follow_type(held, pair.live, pair.own);
  END LOOP;

  -- Generated columns come last, since they may read the other new ones.
  FOR pair IN
    SELECT *
    FROM pgpartition.column_pairs(held, root)
    WHERE (own).attnum IS NULL
    ORDER BY (live).attgenerated, (live).attnum
  LOOP
    PERFORM pgpartition.follow_added_column(held, pair.live);
  END LOOP;
  PERFORM pgpartition.note_columns(held, root);
END $$;

-- The rest of it, for rows that go back into the table. A migration that adds one column and drops
-- another has often moved the values across, which cannot be done here, so a copy is kept.
CREATE OR REPLACE FUNCTION pgpartition.follow_table_fully(held regclass) RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  root regclass := pgpartition.relation_of(pgpartition.step_table());
  dropped name[];
BEGIN
  PERFORM pgpartition.follow_table(held);
  PERFORM pgpartition.roll_up_for_return(held);
  -- Generated columns go first, since they may read the others.
  dropped := ARRAY(
    SELECT (own).attname
    FROM pgpartition.column_pairs(held, root)
    WHERE (live).attnum IS NULL
    ORDER BY (own).attgenerated DESC);

  PERFORM pgpartition.copy_aside(
    held,
    (SELECT string_agg(format('pg_catalog.num_nonnulls(%I) > 0', name), ' OR ')
     FROM unnest(dropped) name),
    format(
      'they are back in the table, but without %s, '
      'which it has dropped while it gained other columns',
      array_to_string(dropped, ', ')))
  FROM pgpartition.held_shape
  WHERE relation = held
    AND has_gained_columns
    AND dropped <> '{}';

  PERFORM pgpartition.copy_aside(
    held,
    'true',
    format(
      'they are back in the table, but what they should have in %s is not known, '
      'so they have its default',
      array_to_string(doubtful_columns, ', ')))
  FROM pgpartition.held_shape
  WHERE relation = held AND doubtful_columns <> '{}';
  UPDATE pgpartition.held_shape
  SET doubtful_columns = '{}'
  WHERE relation = held;

  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s DROP COLUMN %I', held, name)
    FROM unnest(dropped) name));
END $$;

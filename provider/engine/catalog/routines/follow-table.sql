-- Keeps a table that is out of its parent in step with the migrations that have run since.

-- SQL for what the table's older rows got in a column when it was added.
CREATE OR REPLACE FUNCTION pgpartition.added_value(added pg_attribute) RETURNS text
LANGUAGE sql STABLE AS $$
  WITH leaf AS (
    SELECT member.oid, member.relfilenode, attmissingval
      FROM pgpartition.family(added.attrelid) family
      JOIN pg_class member ON member.oid = family AND relkind = 'r'
      JOIN pg_attribute ON (attrelid, attname) = (member.oid, added.attname))
  SELECT coalesce(
    (SELECT quote_literal((attmissingval::text::text[])[1])
       FROM leaf WHERE attmissingval IS NOT NULL LIMIT 1),
    (SELECT format('nextval(%L)', pg_get_serial_sequence(added.attrelid::regclass::text, added.attname))
      WHERE added.attidentity <> ''),
    (SELECT pg_get_expr(adbin, adrelid)
       FROM pg_attrdef
      WHERE (adrelid, adnum) = (added.attrelid, added.attnum)
        -- An older leaf that has no value and was never rewritten shows that the default came later.
        AND (added.attnotnull OR NOT EXISTS (
          SELECT FROM leaf WHERE leaf.oid < pg_attrdef.oid AND leaf.relfilenode = leaf.oid))),
    'NULL')
$$;

CREATE OR REPLACE FUNCTION pgpartition.column_type(of_column pg_attribute) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws(' ', format_type(of_column.atttypid, of_column.atttypmod),
                   'COLLATE ' || nullif(of_column.attcollation, 0)::regcollation)
$$;

-- Whether a value, given as text, can be stored in a column of this type.
CREATE OR REPLACE FUNCTION pgpartition.fits_type(printed text, old_type text, new_column pg_attribute)
RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('DO %L', format('DECLARE value %s := %L::%s::%s; BEGIN END',
    format_type(new_column.atttypid, new_column.atttypmod), printed, old_type,
    format_type(new_column.atttypid, -1)));
  RETURN true;
EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
  RETURN false;
END $$;

-- Values are cast as a migration with no USING would, and else by way of their text.
CREATE OR REPLACE FUNCTION pgpartition.follow_type(held regclass, live pg_attribute, own pg_attribute)
RETURNS void
LANGUAGE plpgsql SET timezone = 'UTC' AS $$
DECLARE
  old_type text := format_type(own.atttypid, -1);
  new_type text := format_type(live.atttypid, -1);
  change text := format('ALTER TABLE %s ALTER %I TYPE %s', held, live.attname, pgpartition.column_type(live));
  source text := quote_ident(live.attname);
BEGIN
  PERFORM set_config('timezone', reset_val, true) FROM pg_settings WHERE name = 'TimeZone';
  IF own.attgenerated <> '' OR (SELECT relkind = 'f' FROM pg_class WHERE oid = held) THEN
    EXECUTE change;
    RETURN;
  END IF;
  BEGIN
    EXECUTE format('SELECT NULL::%s::%s WHERE false', old_type, new_type);
  EXCEPTION WHEN cannot_coerce THEN
    source := source || '::text';
    old_type := 'text';
  END;
  change := format('ALTER TABLE %s ALTER %I DROP DEFAULT; %s USING %s::%s',
                   held, live.attname, change, source, new_type);
  BEGIN
    EXECUTE change;
  EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
    PERFORM pgpartition.set_aside(held,
      format('NOT pgpartition.fits_type(%I::text, %L, (SELECT a FROM pg_attribute a WHERE (attrelid, attnum) = (%s, %s)))',
             live.attname, old_type, live.attrelid, live.attnum),
      format('their %I does not fit the type %s', live.attname, format_type(live.atttypid, live.atttypmod)));
    EXECUTE change;
  END;
END $$;

-- A constraint's definition, whether or not it has been validated.
CREATE OR REPLACE FUNCTION pgpartition.constraint_text(constraint_id oid) RETURNS text
LANGUAGE sql STABLE AS $$ SELECT regexp_replace(pg_get_constraintdef(constraint_id), ' NOT VALID$', '') $$;

-- An index's definition with neither its own name nor its table's, for format() to give a table.
CREATE OR REPLACE FUNCTION pgpartition.index_text(index_id oid) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT head || 'ON %s ' || replace(substr(pg_get_indexdef(index_id), 1 + length(
           format('%s%I ON %s%s ', head, relname, CASE relkind WHEN 'I' THEN 'ONLY ' END, indrelid::regclass))), '%', '%%')
    FROM pg_index JOIN pg_class ON oid = indexrelid,
         format('CREATE %sINDEX ', CASE WHEN indisunique THEN 'UNIQUE ' END) head
   WHERE indexrelid = index_id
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
     WHERE conrelid = held AND contype IN ('c', 'p', 'u', 'x') AND conname = ANY (inherited_names)
       AND NOT EXISTS (
         SELECT FROM pg_constraint live
          WHERE live.conrelid = parent AND (live.contype <> 'c' OR live.conname = own.conname)
            AND pgpartition.constraint_text(live.oid) = pgpartition.constraint_text(own.oid))
    UNION ALL
    SELECT format('DROP INDEX %s', indexrelid::regclass)
      FROM pg_index JOIN pg_class ON oid = indexrelid
     WHERE indrelid = held AND relname = ANY (inherited_names)
       AND NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = held AND conindid = indexrelid)
       AND pgpartition.index_text(indexrelid) NOT IN (
         SELECT pgpartition.index_text(indexrelid) FROM pg_index WHERE indrelid = parent)));
END $$;

-- Makes `held` able to take any row of the table, with the same values. A column that the table
-- has dropped stays, since only a return needs it gone.
CREATE OR REPLACE FUNCTION pgpartition.follow_table(held regclass) RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  root regclass := pgpartition.relation_of(pgpartition.step_table());
  parent regclass := coalesce((
    SELECT parent FROM pgpartition.expired_partition
     WHERE relation = held AND pg_partition_root(expired_partition.parent) = root), root);
  unclear record;
  pair record;
  has_gained boolean := false;
BEGIN
  SELECT string_agg(quote_ident((own).attname), ', ') FILTER (WHERE (live).attnum IS NULL) AS extra,
         string_agg(quote_ident((live).attname), ', ') FILTER (WHERE (own).attnum IS NULL) AS lacking
    INTO unclear
    FROM pgpartition.column_pairs(held, root)
   WHERE NOT EXISTS (
     SELECT FROM pgpartition.held_shape
      WHERE relation = held AND (table_oid, own_oid) = (root::oid, held::oid));
  IF unclear.extra IS NOT NULL AND unclear.lacking IS NOT NULL THEN
    RAISE '% has the column %, and the table has % instead, which may or may not be a rename',
      held, unclear.extra, unclear.lacking
      USING ERRCODE = 'PP002', HINT = 'Rename or drop that column in it too.';
  END IF;
  PERFORM pgpartition.follow_renames(held, root);
  FOR pair IN
    SELECT *, (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef
                WHERE (adrelid, adnum) = (root, (live).attnum)) AS expression
      FROM pgpartition.column_pairs(held, root)
     WHERE (own).attnum IS NULL
     ORDER BY (live).attgenerated, (live).attnum
  LOOP
    has_gained := true;
    EXECUTE format(
      CASE (pair.live).attgenerated
        WHEN '' THEN 'ALTER TABLE %1$s ADD %2$I %3$s DEFAULT %4$s; ALTER TABLE %1$s ALTER %2$I DROP DEFAULT'
        WHEN 's' THEN 'ALTER TABLE %1$s ADD %2$I %3$s GENERATED ALWAYS AS (%5$s) STORED'
        ELSE 'ALTER TABLE %1$s ADD %2$I %3$s GENERATED ALWAYS AS (%5$s)' END,
      held, (pair.live).attname, pgpartition.column_type(pair.live),
      pgpartition.added_value(pair.live), pair.expression);
  END LOOP;
  PERFORM pgpartition.note_columns(held, root);
  UPDATE pgpartition.held_shape SET has_gained_columns = true WHERE relation = held AND has_gained;

  PERFORM pgpartition.shed_constraints(held, parent);
  FOR pair IN SELECT * FROM pgpartition.column_pairs(held, root) LOOP
    IF (pair.own).attgenerated = 's' AND (pair.live).attgenerated IS DISTINCT FROM 's' THEN
      EXECUTE format('ALTER TABLE %s ALTER %I DROP EXPRESSION', held, (pair.own).attname);
    END IF;
    IF (pair.own).attnotnull AND NOT coalesce((pair.live).attnotnull, false) AND NOT EXISTS (
      SELECT FROM pg_index WHERE indrelid = held AND indisprimary AND (pair.own).attnum = ANY (indkey))
    THEN
      EXECUTE format('ALTER TABLE %s ALTER %I DROP NOT NULL', held, (pair.own).attname);
    END IF;
  END LOOP;
  FOR pair IN
    SELECT * FROM pgpartition.column_pairs(held, root)
     WHERE pgpartition.column_type(live) <> pgpartition.column_type(own)
       AND (live).attnum > 0 AND (own).attnum > 0
  LOOP
    PERFORM pgpartition.follow_type(held, pair.live, pair.own);
  END LOOP;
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
  dropped := ARRAY(
    SELECT (own).attname FROM pgpartition.column_pairs(held, root)
     WHERE (live).attnum IS NULL ORDER BY (own).attgenerated DESC);
  PERFORM pgpartition.copy_aside(held,
            (SELECT string_agg(format('num_nonnulls(%I) > 0', name), ' OR ') FROM unnest(dropped) name),
            format('they are back in the table, but without %s, which it has dropped while it gained other columns',
                   array_to_string(dropped, ', ')))
     FROM pgpartition.held_shape
    WHERE relation = held AND has_gained_columns AND dropped <> '{}';
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s DROP COLUMN %I', held, name) FROM unnest(dropped) name));
END $$;

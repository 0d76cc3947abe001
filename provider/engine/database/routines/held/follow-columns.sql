-- Gives a held table one column as the table has it now.

-- SQL for what the table's older rows got in a column when it was added, or NULL for nothing. A
-- rewrite wipes PostgreSQL's record of that, and today's default may since have been changed.
CREATE OR REPLACE FUNCTION pgpartition.added_value(
  added pg_attribute, OUT expression text, OUT is_doubtful boolean)
LANGUAGE sql STABLE AS $$
  WITH leaf AS (
    SELECT member.oid, member.relfilenode, attmissingval
    FROM pgpartition.family(added.attrelid) family
    JOIN pg_class member ON member.oid = family AND relkind = 'r'
    JOIN pg_attribute ON (attrelid, attname) = (member.oid, added.attname))
  SELECT expression, is_doubtful
  FROM (
    SELECT 1, quote_literal((attmissingval::text::text[])[1]), false
    FROM leaf
    WHERE attmissingval IS NOT NULL
    UNION ALL
    SELECT
      2,
      format('nextval(%L)', pg_get_serial_sequence(added.attrelid::regclass::text, added.attname)),
      false
    WHERE added.attidentity <> ''
    UNION ALL
    -- A default that is computed gives each row its own value anyway.
    SELECT 3, pg_get_expr(adbin, adrelid), pg_get_expr(adbin, adrelid) !~ '\)$'
    FROM pg_attrdef
    WHERE (adrelid, adnum) = (added.attrelid, added.attnum)
      -- An older leaf that has no value and was never rewritten shows that the default came later.
      AND (added.attnotnull
        OR NOT EXISTS (
          SELECT FROM leaf
          WHERE leaf.oid < pg_attrdef.oid AND leaf.relfilenode = leaf.oid))
  ) candidates (rank, expression, is_doubtful)
  ORDER BY rank
  LIMIT 1
$$;

CREATE OR REPLACE FUNCTION pgpartition.column_type(of_column pg_attribute) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws(
    ' ',
    format_type(of_column.atttypid, of_column.atttypmod),
    'COLLATE ' || nullif(of_column.attcollation, 0)::regcollation)
$$;

-- Whether a value, given as text, can be stored in a column. A cast to `limited_type` would cut it
-- off.
CREATE OR REPLACE FUNCTION pgpartition.fits_type(
  printed text, old_type text, unlimited_type text, limited_type text)
RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE pg_catalog.format(
    'DO %L',
    pg_catalog.format(
      'DECLARE value %s := %L::%s::%s; BEGIN END',
      limited_type, printed, old_type, unlimited_type));
  RETURN true;
EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
  RETURN false;
END $$;

-- The zone that the owner's migrations most likely ran in.
CREATE OR REPLACE FUNCTION pgpartition.usual_zone(of_table regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT coalesce(
    (SELECT substr(setting, 10)
     FROM pg_db_role_setting, unnest(setconfig) setting
     WHERE setting ILIKE 'timezone=%'
       AND setrole IN (0, (SELECT relowner FROM pg_class WHERE oid = of_table))
       AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
     ORDER BY setrole DESC, setdatabase DESC
     LIMIT 1),
    (SELECT reset_val FROM pg_settings WHERE name = 'TimeZone'))
$$;

-- Values are cast as a migration with no USING would, and else by way of their text. The migration
-- may have had one, so rows whose value the cast does not keep are copied aside first.
CREATE OR REPLACE FUNCTION pgpartition.follow_type(
  held regclass, live pg_attribute, own pg_attribute)
RETURNS void
LANGUAGE plpgsql SET timezone = 'UTC' AS $$
DECLARE
  old_type text := format_type(own.atttypid, own.atttypmod);
  new_type text := format_type(live.atttypid, live.atttypmod);
  change text := format(
    'ALTER TABLE %s ALTER %I TYPE %s',
    held, live.attname, pgpartition.column_type(live));
  by_text text := '';
  altered text;
BEGIN
  -- The routine's SET clause puts the caller's zone back on return.
  PERFORM set_config('timezone', pgpartition.usual_zone(held), true);
  IF own.attgenerated <> '' OR (SELECT relkind = 'f' FROM pg_class WHERE oid = held) THEN
    PERFORM pgpartition.run(change);
    RETURN;
  END IF;

  BEGIN
    EXECUTE format('SELECT NULL::%1$s::%2$s::%1$s WHERE false', old_type, new_type);
  EXCEPTION WHEN cannot_coerce THEN
    by_text := '::text';
  END;
  change := format(
    'ALTER TABLE %1$s ALTER %2$I DROP DEFAULT; %3$s USING %2$I%4$s::%5$s',
    held, live.attname, change, by_text, format_type(live.atttypid, -1));
  altered := format(
    '%1$I%2$s::%3$s%2$s::%4$s::text <> %1$I::text',
    live.attname, by_text, new_type, old_type);

  -- If the first attempt fails, the rows that do not fit are set aside before the second.
  FOR attempt IN 1..2 LOOP
    BEGIN
      PERFORM pgpartition.copy_aside(
        held,
        altered,
        format('their %I has been cast to %s, which changed its value', live.attname, new_type));
      PERFORM pgpartition.run(change);
      RETURN;
    EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
      IF attempt = 2 THEN
        RAISE;
      END IF;
    END;
    PERFORM pgpartition.set_aside(
      held,
      format(
        'pgpartition.fails_on(candidate.*, %L) OR NOT pgpartition.fits_type(%I::text, %L, %L, %L)',
        altered,
        live.attname,
        CASE by_text WHEN '' THEN old_type ELSE 'text' END,
        format_type(live.atttypid, -1),
        new_type),
      format('their %I does not fit the type %s', live.attname, new_type));
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.follow_added_column(held regclass, added pg_attribute)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  addition text := format(
    'ALTER TABLE %s ADD %I %s',
    held, added.attname, pgpartition.column_type(added));
  generation text := (
    SELECT pg_get_expr(adbin, adrelid)
    FROM pg_attrdef
    WHERE (adrelid, adnum) = (added.attrelid, added.attnum)
      AND added.attgenerated <> '');
  value record;
BEGIN
  SELECT * INTO value
  FROM pgpartition.added_value(added);
  PERFORM pgpartition.enforce(
    held,
    CASE
      WHEN generation IS NOT NULL THEN format(
        '%s GENERATED ALWAYS AS (%s) %s',
        addition, generation, CASE added.attgenerated WHEN 's' THEN 'STORED' END)
      WHEN value.expression IS NOT NULL THEN format(
        '%s DEFAULT %s; ALTER TABLE %s ALTER %I DROP DEFAULT',
        addition, value.expression, held, added.attname)
      ELSE addition
    END,
    coalesce(generation, 'NULL'),
    CASE WHEN generation IS NULL THEN 'true' ELSE 'false' END,
    format('they have no value for %I', added.attname));

  UPDATE pgpartition.held_shape
  SET has_gained_columns = true,
      doubtful_columns = doubtful_columns || ARRAY(
        SELECT added.attname
        WHERE generation IS NULL
          -- If it has had this column before, a CASCADE has taken it away.
          AND (value.is_doubtful OR column_numbers ? added.attnum::text))
  WHERE relation = held;
END $$;

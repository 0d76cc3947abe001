-- Where rows go that cannot come back as they are. pgpartition.set_aside is part of the gate.

CREATE OR REPLACE FUNCTION pgpartition.columns_text(source regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(concat_ws(' ', attname, atttypid, atttypmod), ', ' ORDER BY attnum)
  FROM pg_attribute
  WHERE attrelid = source AND attnum > 0 AND NOT attisdropped
$$;

-- The table for rows of `source` that are set aside for this reason.
CREATE OR REPLACE FUNCTION pgpartition.aside_table(source regclass, reason text) RETURNS regclass
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
  root pg_class := (
    SELECT class_row
    FROM pg_class class_row
    WHERE oid = pgpartition.relation_of(managed));
  aside text;
BEGIN
  SELECT relation INTO aside
  FROM pgpartition.kept_table kept
  WHERE (table_id, cause, detail) = (managed.id, 'set aside', reason)
    AND pgpartition.is_still_ours(kept)
    AND pgpartition.columns_text(relation) = pgpartition.columns_text(source);

  IF aside IS NULL THEN
    aside := format(
      '%s.%I',
      root.relnamespace::regnamespace,
      pgpartition.name_beside(root.oid, root.relname || '_set_aside'));
    PERFORM pgpartition.run(format(
      'CREATE TABLE %1$s (LIKE %2$s); ALTER TABLE %1$s OWNER TO %3$s',
      aside, source, root.relowner::regrole));
    PERFORM pgpartition.run_all(ARRAY(
      SELECT format('ALTER TABLE %s ALTER %I DROP NOT NULL', aside, attname)
      FROM pg_attribute
      WHERE attrelid = aside::regclass AND attnum > 0 AND attnotnull));
    PERFORM pgpartition.restrict_grants(aside::regclass, root.oid);
    PERFORM pgpartition.keep_track(aside::regclass, 'set aside', reason, NULL);
  END IF;
  RETURN aside;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.copy_aside(source regclass, predicate text, reason text)
RETURNS void
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  resume text[] := CASE WHEN row_security_active(source) THEN pgpartition.mute_triggers(source) END;
BEGIN
  IF pgpartition.has_rows(source, predicate) THEN
    PERFORM pgpartition.run(format(
      'INSERT INTO %s SELECT * FROM %s WHERE %s',
      pgpartition.aside_table(source, reason), source, predicate));
  END IF;
  PERFORM pgpartition.run_all(coalesce(resume, '{}'));
END $$;

-- It is never dropped or attached again. One that was detached for good is the user's already.
CREATE OR REPLACE FUNCTION pgpartition.set_aside_held(detached regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.keep_track(
    detached, 'set aside', 'they had expired when the table''s ids started again', NULL)
  FROM pgpartition.expired_partition held
  WHERE relation = detached AND pgpartition.is_reversible(pgpartition.step_table(), held);

  DELETE FROM pgpartition.expired_partition WHERE relation = detached;
$$;

-- Gives a returning table its foreign keys again.

-- The names of columns, in the given order, or NULL if one has been dropped.
CREATE OR REPLACE FUNCTION pgpartition.names_of_columns(holder oid, numbers jsonb) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(quote_ident(attname), ', ' ORDER BY place)
  FROM jsonb_array_elements_text(numbers) WITH ORDINALITY listed (number, place)
  JOIN pg_attribute ON (attrelid, attnum) = (holder, number::smallint) AND NOT attisdropped
  HAVING count(*) = jsonb_array_length(numbers)
$$;

-- The foreign keys that it had for itself, under today's names. One whose table or column has been
-- dropped would have gone with that.
CREATE OR REPLACE FUNCTION pgpartition.own_foreign_keys(held regclass)
RETURNS TABLE (holder regclass, name text, definition text)
LANGUAGE sql STABLE AS $$
  SELECT
    -- After a dump and restore, own_oid differs and only the recorded names still hold.
    CASE
      WHEN own_oid = held::oid THEN (key->>'holderOid')::oid::regclass
      ELSE to_regclass(key->>'holder')
    END,
    key->>'name',
    CASE
      WHEN own_oid = held::oid THEN
        'FOREIGN KEY ('
        || pgpartition.names_of_columns((key->>'holderOid')::oid, key->'columns')
        || ') REFERENCES ' || (key->>'referencedOid')::oid::regclass || '('
        || pgpartition.names_of_columns((key->>'referencedOid')::oid, key->'referencedColumns')
        || ')'
        || coalesce(
          substring(key->>'definition' FROM '\)( (?:MATCH|ON UPDATE|ON DELETE|DEFERRABLE).*)$'), '')
      WHEN to_regclass(key->>'referenced') IS NOT NULL THEN key->>'definition'
    END
  FROM pgpartition.held_shape, jsonb_array_elements(own_foreign_keys) key
  WHERE relation = held
$$;

-- This takes a moment under a lock on the referenced tables. Validating them takes none.
CREATE OR REPLACE FUNCTION pgpartition.stage_keys_for_return(held regclass, parent regclass)
RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.stage_foreign_key(holder, name, definition)
  FROM (
    SELECT held, conname::text, pgpartition.constraint_text(oid)
    FROM pg_constraint key
    WHERE conrelid = parent
      AND contype = 'f'
      -- A key to a partitioned table has a further row for each partition there.
      AND NOT EXISTS (SELECT FROM pg_constraint WHERE oid = key.conparentid AND conrelid = parent)
    UNION ALL
    SELECT *
    FROM pgpartition.own_foreign_keys(held)
  ) keys (holder, name, definition)
  WHERE holder IS NOT NULL AND definition IS NOT NULL
$$;

-- What a row refers to may only be held too. It must then wait for that, and not be set aside.
CREATE OR REPLACE FUNCTION pgpartition.assert_nothing_held_is_missed(foreign_key pg_constraint)
RETURNS void
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  hiding regclass;
  is_missed boolean;
BEGIN
  FOR hiding IN
    SELECT held.relation
    FROM pgpartition.managed_table managed
    JOIN pgpartition.expired_partition held ON held.table_id = managed.id
    WHERE pgpartition.relation_of(managed) = foreign_key.confrelid
      AND pgpartition.state_of(held) = 'detached'
      AND (held.restoring OR pgpartition.is_reversible(managed, held))
  LOOP
    BEGIN
      is_missed := pgpartition.value_of(format(
        'SELECT EXISTS (SELECT FROM %1$s referrer
                        JOIN %2$s referenced ON %4$s
                        WHERE NOT EXISTS (SELECT FROM %3$s referenced WHERE %4$s))',
        foreign_key.conrelid::regclass, hiding, foreign_key.confrelid::regclass,
        pgpartition.reference_match(foreign_key)))::boolean;
    EXCEPTION WHEN undefined_column OR insufficient_privilege THEN
      is_missed := true;
    END;
    IF is_missed THEN
      RAISE 'rows of % refer to rows of %, which is still detached from %',
        foreign_key.conrelid::regclass, hiding, foreign_key.confrelid::regclass
        USING ERRCODE = :'refused',
          HINT = format('Loosen the retention policy of %s too.', foreign_key.confrelid::regclass);
    END IF;
  END LOOP;
END $$;

-- What its rows referred to may have been deleted meanwhile. They then get what the key prescribes,
-- and are kept aside as they were.
CREATE OR REPLACE FUNCTION pgpartition.validate_keys_for_return(held regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  foreign_key pg_constraint;
  validation text;
  columns text;
  dangling text;
  reason text;
BEGIN
  FOR foreign_key IN
    SELECT *
    FROM pg_constraint
    WHERE conrelid IN (SELECT pgpartition.family(held))
      AND contype = 'f'
      AND conparentid = 0
      AND NOT convalidated
      -- The table's own older rows need not satisfy one that it has not validated.
      AND pgpartition.constraint_text(oid) NOT IN (
        SELECT pgpartition.constraint_text(oid)
        FROM pg_constraint
        WHERE conrelid = pgpartition.relation_of(pgpartition.step_table()) AND NOT convalidated)
  LOOP
    validation := format(
      'ALTER TABLE %s VALIDATE CONSTRAINT %I', foreign_key.conrelid::regclass, foreign_key.conname);
    BEGIN
      PERFORM pgpartition.run(validation);
      CONTINUE;
    EXCEPTION WHEN foreign_key_violation THEN
      PERFORM pgpartition.assert_nothing_held_is_missed(foreign_key);
    END;

    columns := pgpartition.names_of_columns(foreign_key.conrelid, to_jsonb(foreign_key.conkey));
    dangling := format(
      '(%1$s, ctid) IN (
         SELECT referrer.%1$s, ctid
         FROM %2$s referrer
         WHERE %3$s AND NOT EXISTS (SELECT FROM %4$s referenced WHERE %5$s))',
      pgpartition.row_home(foreign_key.conrelid),
      foreign_key.conrelid::regclass,
      format(
        CASE foreign_key.confmatchtype
          WHEN 'f' THEN 'pg_catalog.num_nonnulls(%s) > 0'
            ELSE 'pg_catalog.num_nulls(%s) = 0'
        END,
        columns),
      foreign_key.confrelid::regclass,
      pgpartition.reference_match(foreign_key));
    reason := format(
      'what they refer to in %s has been deleted or changed', foreign_key.confrelid::regclass);

    IF foreign_key.confdeltype = 'n' THEN
      PERFORM pgpartition.nullify_references(foreign_key, dangling, reason);
    END IF;
    PERFORM pgpartition.set_aside(foreign_key.conrelid, dangling, reason);
    PERFORM pgpartition.run(validation);
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.nullify_references(
  foreign_key pg_constraint, dangling text, reason text)
RETURNS void
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  leaf regclass := foreign_key.conrelid;
  resume text[];
BEGIN
  resume := pgpartition.mute_triggers(leaf);
  PERFORM pgpartition.copy_aside(
    leaf, dangling, reason || ', so they are back in the table with NULL there');
  PERFORM pgpartition.run(format(
    'UPDATE %s SET %s WHERE %s',
    leaf,
    (SELECT string_agg(format('%I = NULL', attname), ', ')
     FROM pg_attribute
     WHERE attrelid = leaf
       AND to_jsonb(attnum) <@ coalesce(
         -- By way of jsonb, since PostgreSQL 14 has no such column.
         nullif(to_jsonb(foreign_key)->'confdelsetcols', 'null'),
         to_jsonb(foreign_key.conkey))),
    dangling));
  SET CONSTRAINTS ALL IMMEDIATE;
  PERFORM pgpartition.run_all(resume);
EXCEPTION WHEN integrity_constraint_violation OR insufficient_privilege THEN
  -- Validation comes next, and sets them aside whole.
  NULL;
END $$;

-- Makes a held table ready to be attached again. All that takes time happens here, while it stands
-- alone. Rows that the table would now turn away are set aside, so that they hold up no others.

-- The key of an index as SQL, and the operator by which two of them clash.
CREATE OR REPLACE FUNCTION pgpartition.index_keys(index_id oid)
RETURNS TABLE (place integer, expression text, clash text)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT place,
         concat('(', pg_get_indexdef(index_id, place, false), ')',
                ' COLLATE ' || nullif(indcollation[place - 1], 0)::regcollation),
         format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname)
    FROM pg_index, generate_series(1, indnkeyatts) place, pg_operator
   WHERE indexrelid = index_id AND pg_operator.oid = coalesce(
     (SELECT conexclop[place] FROM pg_constraint WHERE conrelid = indrelid AND conindid = index_id AND contype <> 'f'),
     (SELECT amopopr FROM pg_opclass JOIN pg_amop
          ON (amopfamily, amoplefttype, amoprighttype) = (opcfamily, opcintype, opcintype)
       WHERE pg_opclass.oid = indclass[place - 1] AND amopstrategy = 3))
$$;

-- The condition for the rows of `older` that an index would not allow beside a row of `newer`,
-- which is a FROM item. `further` may compare the two sides' `row_id`.
CREATE OR REPLACE FUNCTION pgpartition.clash_predicate(
  index_id oid, older regclass, newer text, newer_predicate text, further text DEFAULT 'true')
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    '(tableoid, ctid) IN (
       SELECT older.table_id, older.row_id
         FROM (SELECT tableoid AS table_id, ctid AS row_id, %1$s FROM %2$s WHERE %3$s) older
         JOIN (SELECT ctid AS row_id, %1$s FROM %4$s WHERE (%3$s) AND (%5$s)) newer ON %6$s AND %7$s)',
    string_agg(format('%s AS key_%s', expression, place), ', '), older,
    coalesce(min(pg_get_expr(indpred, indrelid)), 'true'), newer, newer_predicate,
    string_agg(format(
      CASE WHEN (to_jsonb(pg_index)->'indnullsnotdistinct')::boolean
           THEN '(older.key_%1$s %2$s newer.key_%1$s OR older.key_%1$s IS NULL AND newer.key_%1$s IS NULL)'
           ELSE 'older.key_%1$s %2$s newer.key_%1$s' END, place, clash), ' AND '),
    further)
    FROM pg_index, pgpartition.index_keys(index_id)
   WHERE indexrelid = index_id
$$;

-- The application could not see the rows of `held`, and may have written their keys again. Those
-- newer rows, which are about to come from `source`, win.
CREATE OR REPLACE FUNCTION pgpartition.make_way(held regclass, source regclass, predicate text)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  unique_index record;
  resume text[] := CASE WHEN row_security_active(source) THEN pgpartition.suspend_rules(source) END;
  has_rows boolean;
BEGIN
  EXECUTE format('SELECT EXISTS (SELECT FROM %s WHERE %s)', source, predicate) INTO has_rows;
  FOR unique_index IN
    SELECT indexrelid, indrelid::regclass AS leaf
      FROM pg_index JOIN pg_class ON oid = indrelid AND relkind = 'r'
     WHERE indrelid IN (SELECT pgpartition.family(held)) AND (indisunique OR indisexclusion)
       AND has_rows
  LOOP
    PERFORM pgpartition.set_aside(
      unique_index.leaf,
      pgpartition.clash_predicate(
        unique_index.indexrelid, unique_index.leaf, source::text,
        concat_ws(' AND ', '(' || predicate || ')', pg_get_partition_constraintdef(unique_index.leaf))),
      'their keys were written again while they were out of the table');
  END LOOP;
  PERFORM pgpartition.run_all(coalesce(resume, '{}'));
END $$;

-- Runs a statement that the rows have to satisfy, if need be without those that `offending` picks.
CREATE OR REPLACE FUNCTION pgpartition.enforce(held regclass, statement text, offending text, reason text)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE statement;
EXCEPTION WHEN integrity_constraint_violation THEN
  PERFORM pgpartition.set_aside(held, offending, reason);
  EXECUTE statement;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.validate_check(held regclass, check_name name) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.enforce(
           held, format('ALTER TABLE %s VALIDATE CONSTRAINT %I', held, conname),
           format('NOT (%s)', pg_get_expr(conbin, conrelid)),
           CASE conname WHEN 'pgpartition_bound' THEN 'their keys lie outside their partition'
                        ELSE format('they break the check %I', conname) END)
    FROM pg_constraint
   WHERE conrelid = held AND conname = check_name AND NOT convalidated
$$;

-- Gives it the columns, checks, keys, indexes and defaults that its parent has now.
CREATE OR REPLACE FUNCTION pgpartition.fit_for_return(held regclass, parent regclass) RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  wanted record;
BEGIN
  PERFORM pgpartition.follow_table_fully(held);
  PERFORM pgpartition.enforce(
            held, format('ALTER TABLE %s ALTER %I SET NOT NULL', held, attname),
            format('num_nulls(%I) > 0', attname), format('%I may no longer be NULL', attname))
     FROM pg_attribute
    WHERE attrelid = parent AND attnum > 0 AND attnotnull
      AND attname IN (SELECT attname FROM pg_attribute WHERE attrelid = held AND NOT attnotnull);

  -- ATTACH matches checks by name too, and keys by their definition alone.
  FOR wanted IN
    SELECT conname, convalidated, pgpartition.constraint_text(oid) AS definition
      FROM pg_constraint WHERE conrelid = parent AND contype = 'c'
  LOOP
    IF NOT EXISTS (
      SELECT FROM pg_constraint
       WHERE conrelid = held AND conname = wanted.conname
         AND pgpartition.constraint_text(oid) = wanted.definition)
    THEN
      EXECUTE format('ALTER TABLE %1$s DROP CONSTRAINT IF EXISTS %2$I, ADD CONSTRAINT %2$I %3$s NOT VALID',
                     held, wanted.conname, wanted.definition);
    END IF;
    PERFORM pgpartition.validate_check(held, wanted.conname) WHERE wanted.convalidated;
  END LOOP;
  FOR wanted IN
    SELECT indexrelid, coalesce(format('ALTER TABLE %s ADD ', held) || pg_get_constraintdef(key.oid),
                                format(pgpartition.index_text(indexrelid), held)) AS statement
      FROM pg_index
      LEFT JOIN pg_constraint key ON (conrelid, conindid) = (parent, indexrelid) AND contype <> 'f'
     WHERE indrelid = parent AND (SELECT relkind <> 'f' FROM pg_class WHERE oid = held)
       AND CASE WHEN key.oid IS NULL
             THEN pgpartition.index_text(indexrelid) NOT IN (
               SELECT pgpartition.index_text(indexrelid) FROM pg_index WHERE indrelid = held AND indisvalid)
             ELSE pg_get_constraintdef(key.oid) NOT IN (
               SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = held) END
  LOOP
    PERFORM pgpartition.enforce(
      held, wanted.statement,
      pgpartition.clash_predicate(wanted.indexrelid, held, held::text, 'true', 'older.row_id < newer.row_id'),
      format('they break the key %s', wanted.indexrelid::regclass));
  END LOOP;
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE ONLY %s ALTER %I SET DEFAULT %s', member, own.attname, pg_get_expr(adbin, adrelid))
      FROM pg_attrdef
      JOIN pg_attribute live ON (live.attrelid, live.attnum) = (adrelid, adnum) AND live.attgenerated = '',
           pgpartition.family(held) member, pg_attribute own
     WHERE adrelid = parent AND (own.attrelid, own.attname) = (member, live.attname) AND NOT own.atthasdef));
  UPDATE pgpartition.expired_partition SET inert = false WHERE relation = held;
END $$;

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
  SELECT CASE WHEN own_oid = held::oid THEN (key->>'holderOid')::oid::regclass
              ELSE to_regclass(key->>'holder') END,
         key->>'name',
         CASE WHEN own_oid = held::oid
              THEN 'FOREIGN KEY (' || pgpartition.names_of_columns((key->>'holderOid')::oid, key->'columns')
                || ') REFERENCES ' || (key->>'referencedOid')::oid::regclass || '('
                || pgpartition.names_of_columns((key->>'referencedOid')::oid, key->'referencedColumns') || ')'
                || coalesce(substring(key->>'definition' FROM '\)( (?:MATCH|ON UPDATE|ON DELETE|DEFERRABLE).*)$'), '')
              WHEN to_regclass(key->>'referenced') IS NOT NULL THEN key->>'definition' END
    FROM pgpartition.held_shape, jsonb_array_elements(own_foreign_keys) key
   WHERE relation = held
$$;

-- This takes a moment under a lock on the referenced tables. Validating them takes none.
CREATE OR REPLACE FUNCTION pgpartition.stage_keys_for_return(held regclass, parent regclass)
RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.stage_foreign_key(holder, name, definition)
    FROM (SELECT held, conname::text, pgpartition.constraint_text(oid)
            FROM pg_constraint key
           WHERE conrelid = parent AND contype = 'f'
             -- A key to a partitioned table has a further row for each partition there.
             AND NOT EXISTS (SELECT FROM pg_constraint WHERE oid = key.conparentid AND conrelid = parent)
          UNION ALL
          SELECT * FROM pgpartition.own_foreign_keys(held)) keys (holder, name, definition)
   WHERE holder IS NOT NULL AND definition IS NOT NULL
$$;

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
    SELECT * FROM pg_constraint
     WHERE conrelid IN (SELECT pgpartition.family(held))
       AND contype = 'f' AND conparentid = 0 AND NOT convalidated
  LOOP
    validation := format('ALTER TABLE %s VALIDATE CONSTRAINT %I', foreign_key.conrelid::regclass, foreign_key.conname);
    columns := pgpartition.names_of_columns(foreign_key.conrelid, to_jsonb(foreign_key.conkey));
    dangling := format(
      'ctid IN (SELECT ctid FROM %s referrer WHERE %s AND NOT EXISTS (SELECT FROM %s referenced WHERE %s))',
      foreign_key.conrelid::regclass,
      format(CASE foreign_key.confmatchtype WHEN 'f' THEN 'num_nonnulls(%s) > 0' ELSE 'num_nulls(%s) = 0' END, columns),
      foreign_key.confrelid::regclass, pgpartition.reference_match(foreign_key));
    reason := format('what they refer to in %s has been deleted', foreign_key.confrelid::regclass);
    IF foreign_key.confdeltype = 'n' THEN
      PERFORM pgpartition.nullify_references(foreign_key, dangling, reason);
    END IF;
    PERFORM pgpartition.enforce(foreign_key.conrelid, validation, dangling, reason);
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
  resume := pgpartition.suspend_rules(leaf);
  PERFORM pgpartition.copy_aside(leaf, dangling, reason || ', so they are back in the table with NULL there');
  EXECUTE format('UPDATE %s SET %s WHERE %s', leaf, (
    SELECT string_agg(format('%I = NULL', attname), ', ')
      FROM pg_attribute
     WHERE attrelid = leaf AND to_jsonb(attnum) <@ coalesce(
       nullif(to_jsonb(foreign_key)->'confdelsetcols', 'null'), to_jsonb(foreign_key.conkey))), dangling);
  SET CONSTRAINTS ALL IMMEDIATE;
  PERFORM pgpartition.run_all(resume);
EXCEPTION WHEN integrity_constraint_violation OR insufficient_privilege THEN
  -- Validation comes next, and sets them aside whole.
  NULL;
END $$;

-- Where a held table cannot be attached, or only some of its rows are wanted, they go back one by
-- one. This finds the next batch for return_rows, and may search for as long as it takes.
CREATE OR REPLACE FUNCTION pgpartition.pick_returning(held regclass, predicate text, batch integer)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off
SET synchronize_seqscans = off SET enable_indexscan = off SET enable_bitmapscan = off AS $$
DECLARE
  cursors jsonb := (SELECT returned_to FROM pgpartition.held_shape WHERE relation = held);
  resume text[] := pgpartition.suspend_rules(held);
  leaf regclass;
  picked tid[];
BEGIN
  FOR leaf IN
    SELECT oid FROM pg_class WHERE oid IN (SELECT pgpartition.family(held)) AND relkind <> 'p' ORDER BY oid
  LOOP
    EXECUTE format('SELECT ARRAY(SELECT ctid FROM %s WHERE ctid > $1 AND (%s) LIMIT $2)', leaf, predicate)
       INTO picked
      USING coalesce(cursors->>leaf::oid::text, '(0,0)')::tid, batch;
    EXIT WHEN picked <> '{}';
  END LOOP;
  UPDATE pgpartition.held_shape
     SET returned_to = CASE picked WHEN '{}' THEN '{}'
           ELSE returned_to || jsonb_build_object(leaf::oid, picked[cardinality(picked)]) END
   WHERE relation = held;
  PERFORM pgpartition.run_all(resume),
          set_config('pgpartition.picked', coalesce(picked, '{}')::text, true),
          set_config('pgpartition.picked_from', leaf::text, true);
END $$;

-- Makes a held table ready to be attached again. All that takes time happens here, while it stands
-- alone. Rows that the table would now turn away are set aside, so that they hold up no others.

-- Whether an expression over a row's columns cannot be computed for this one.
CREATE OR REPLACE FUNCTION pgpartition.fails_on(candidate anyelement, expression text)
RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE pg_catalog.format('SELECT %s FROM (SELECT ($1).*) candidate', expression)
  USING candidate;
  RETURN false;
EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
  RETURN true;
END $$;

-- Runs a statement that the rows have to satisfy, if need be without those on which `computed`
-- fails, and those that `offending` picks.
CREATE OR REPLACE FUNCTION pgpartition.enforce(
  held regclass, statement text, computed text, offending text, reason text)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  BEGIN
    PERFORM pgpartition.run(statement);
  EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
    PERFORM pgpartition.set_aside(
      held, format('pgpartition.fails_on(candidate.*, %L)', computed), reason)
    -- Citus's workers lack that function.
    WHERE computed <> 'NULL' AND NOT pgpartition.is_distributed(held);
    PERFORM pgpartition.set_aside(held, offending, reason);
    -- An index is computed for rows that were just deleted too. This rewrites the table without
    -- them.
    IF SQLSTATE LIKE '22%' THEN
      PERFORM pgpartition.run(format(
        'ALTER TABLE %1$s ADD pgpartition_rewrite float8 DEFAULT random();
         ALTER TABLE %1$s DROP pgpartition_rewrite',
        held));
    END IF;
    PERFORM pgpartition.run(statement);
  END;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.validate_check(held regclass, check_name name) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.enforce(
    held,
    format('ALTER TABLE %s VALIDATE CONSTRAINT %I', held, conname),
    pg_get_expr(conbin, conrelid),
    format('NOT (%s)', pg_get_expr(conbin, conrelid)),
    CASE conname
      WHEN 'pgpartition_bound' THEN 'their keys lie outside their partition'
      ELSE format('they break the check %I', conname)
    END)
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

  -- From PostgreSQL 18, the table's own older rows may be exempt from a NOT NULL.
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s ADD CONSTRAINT %I %s', held, conname, pg_get_constraintdef(oid))
    FROM pg_constraint
    JOIN pg_attribute ON (attrelid, attnum) = (conrelid, conkey[1])
    WHERE conrelid = parent
      AND contype = 'n'
      AND NOT convalidated
      AND attname IN (SELECT attname FROM pg_attribute WHERE attrelid = held AND NOT attnotnull)));
  PERFORM pgpartition.enforce(
    held,
    format('ALTER TABLE %s ALTER %I SET NOT NULL', held, attname),
    'NULL',
    format('pg_catalog.num_nulls(%I) > 0', attname),
    format('%I may no longer be NULL', attname))
  FROM pg_attribute
  WHERE attrelid = parent
    AND attnum > 0
    AND attnotnull
    AND attname IN (SELECT attname FROM pg_attribute WHERE attrelid = held AND NOT attnotnull);

  -- ATTACH matches checks by name too, and keys by their definition alone.
  FOR wanted IN
    SELECT conname, convalidated, pgpartition.constraint_text(oid) AS definition
    FROM pg_constraint
    WHERE conrelid = parent AND contype = 'c'
  LOOP
    IF NOT EXISTS (
      SELECT FROM pg_constraint
      WHERE conrelid = held
        AND conname = wanted.conname
        AND pgpartition.constraint_text(oid) = wanted.definition)
    THEN
      PERFORM pgpartition.run(format(
        'ALTER TABLE %1$s DROP CONSTRAINT IF EXISTS %2$I;
         ALTER TABLE %1$s ADD CONSTRAINT %2$I %3$s NOT VALID',
        held, wanted.conname, wanted.definition));
    END IF;
    PERFORM pgpartition.validate_check(held, wanted.conname)
    WHERE wanted.convalidated;
  END LOOP;

  FOR wanted IN
    SELECT
      indexrelid,
      indisunique OR indisexclusion AS is_key,
      concat_ws(
        ', ', 'NULL', pg_get_expr(indexprs, indrelid), pg_get_expr(indpred, indrelid)) AS computed,
      coalesce(
        format('ALTER TABLE %s ADD ', held) || pg_get_constraintdef(key.oid),
        format(pgpartition.index_text(indexrelid), held)) AS statement
    FROM pg_index
    LEFT JOIN pg_constraint key ON (conrelid, conindid) = (parent, indexrelid) AND contype <> 'f'
    WHERE indrelid = parent
      AND (SELECT relkind <> 'f' FROM pg_class WHERE oid = held)
      AND CASE
        WHEN key.oid IS NULL THEN pgpartition.index_text(indexrelid) NOT IN (
          SELECT pgpartition.index_text(indexrelid)
          FROM pg_index
          WHERE indrelid = held AND indisvalid)
        ELSE pg_get_constraintdef(key.oid) NOT IN (
          SELECT pg_get_constraintdef(oid)
          FROM pg_constraint
          WHERE conrelid = held)
      END
  LOOP
    PERFORM pgpartition.enforce(
      held,
      wanted.statement,
      wanted.computed,
      CASE
        WHEN wanted.is_key THEN pgpartition.clash_predicate(
          wanted.indexrelid, held, held::text, 'true', 'older.row_id < newer.row_id')
        ELSE 'false'
      END,
      format('they break the index %s', wanted.indexrelid::regclass));
  END LOOP;

  PERFORM pgpartition.run_all(ARRAY(
    SELECT format(
      'ALTER TABLE ONLY %s ALTER %I SET DEFAULT %s',
      member, own.attname, pg_get_expr(adbin, adrelid))
    FROM pg_attrdef
    JOIN pg_attribute live
      ON (live.attrelid, live.attnum) = (adrelid, adnum) AND live.attgenerated = '',
      pgpartition.family(held) member,
      pg_attribute own
    WHERE adrelid = parent
      AND (own.attrelid, own.attname) = (member, live.attname)
      AND NOT own.atthasdef));

  UPDATE pgpartition.expired_partition
  SET inert = false
  WHERE relation = held;
END $$;

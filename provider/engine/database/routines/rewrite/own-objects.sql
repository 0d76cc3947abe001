-- Gives the new tables of a rewrite what the partitions that they replace had for themselves.

-- The statement that gives `holder` an index like this one, behind a constraint if that is.
CREATE OR REPLACE FUNCTION pgpartition.index_statement(
  index_id oid, holder regclass, index_name name)
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT coalesce(
    (SELECT concat(
       format('ALTER TABLE %s ADD ', holder), 'CONSTRAINT ' || quote_ident(index_name) || ' ',
       pg_get_constraintdef(key.oid),
       format('; ALTER INDEX %s.',
         (SELECT relnamespace::regnamespace FROM pg_class WHERE oid = holder))
         || quote_ident(index_name) || ' SET (' || array_to_string(reloptions, ', ') || ')')
     FROM pg_constraint key
     JOIN pg_class ON pg_class.oid = conindid
     WHERE conindid = index_id AND contype IN ('p', 'u', 'x')),
    format(
      overlay(
        pgpartition.index_text(index_id)
        PLACING concat(replace(quote_ident(index_name), '%', '%%'), ' ON ')
        FROM position('ON ' IN pgpartition.index_text(index_id)) FOR 3),
      holder))
$$;

CREATE OR REPLACE FUNCTION pgpartition.trigger_mode_sql(
  holder regclass, trigger_name name, mode "char")
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format(
    'ALTER TABLE ONLY %s %s TRIGGER %I',
    holder,
    CASE mode
      WHEN 'D' THEN 'DISABLE'
      WHEN 'A' THEN 'ENABLE ALWAYS'
      WHEN 'R' THEN 'ENABLE REPLICA'
      ELSE 'ENABLE'
    END,
    trigger_name)
$$;

-- The bounds on the way from `top` down to `leaf`.
CREATE OR REPLACE FUNCTION pgpartition.bounds_between(top regclass, leaf regclass) RETURNS text[]
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT ARRAY(
    SELECT pg_get_expr(relpartbound, 0)
    FROM pg_partition_ancestors(leaf) WITH ORDINALITY
    JOIN pg_class ON oid = relid
    WHERE relid <> top AND relid IN (SELECT pgpartition.family(top))
    ORDER BY ordinality)
$$;

-- The leaf of `source` that has the place which `leaf` has below `top`, or else all of them.
CREATE OR REPLACE FUNCTION pgpartition.leaves_like(leaf regclass, top regclass, source regclass)
RETURNS SETOF regclass
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT model
  FROM pgpartition.leaves_of(source) model, pgpartition.bounds_between(top, leaf) place
  ORDER BY pgpartition.bounds_between(source, model) = place DESC
  FETCH FIRST ROW WITH TIES
$$;

-- What rejects or changes a write passes on only if all `models` have it, and the rest if any has.
CREATE OR REPLACE FUNCTION pgpartition.pass_on_own(heir regclass, models regclass[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  kind "char" := (SELECT relkind FROM pg_class WHERE oid = heir);
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    SELECT pgpartition.index_statement(min(indexrelid), heir, NULL)
    FROM pg_index, pgpartition.index_text(indexrelid) definition
    WHERE indrelid = ANY (models)
      AND indisvalid
      AND kind = 'r'
      AND definition NOT IN (
        SELECT pgpartition.index_text(indexrelid) FROM pg_index WHERE indrelid = heir)
    GROUP BY definition
    HAVING count(DISTINCT indrelid) = cardinality(models)
      OR NOT bool_or(indisunique OR indisexclusion)
    UNION ALL
    SELECT format('ALTER TABLE %s ADD CONSTRAINT %I %s', heir, min(conname), definition)
    FROM pg_constraint, pg_get_constraintdef(oid) definition
    WHERE conrelid = ANY (models)
      AND contype = 'c'
      AND conname !~ '^pgpartition_'
      AND conname NOT IN (SELECT conname FROM pg_constraint WHERE conrelid = heir)
    GROUP BY definition
    HAVING count(DISTINCT conrelid) = cardinality(models)
    UNION ALL
    SELECT format('ALTER TABLE %s SET (%s)', heir, min(option))
    FROM pg_class model,
      unnest(reloptions || ARRAY(
        SELECT 'toast.' || unnest(reloptions) FROM pg_class WHERE oid = model.reltoastrelid)) option
    WHERE oid = ANY (models) AND kind = 'r' AND pgpartition.is_heap(heir)
    GROUP BY split_part(option, '=', 1)
    UNION ALL
    SELECT min(concat(
      replace(pg_get_triggerdef(oid),
        format(' ON %s ', tgrelid::regclass), format(' ON %s ', heir)),
      '; ', pgpartition.trigger_mode_sql(heir, tgname, tgenabled)))
    FROM pg_trigger
    WHERE tgrelid = ANY (models)
      AND (tgisinternal, tgparentid) = (false, 0)
      AND tgname !~ '^pgpartition_'
      AND tgname NOT IN (SELECT tgname FROM pg_trigger WHERE tgrelid = heir)
      AND (tgfoid, tgtype, tgargs) NOT IN (
        SELECT tgfoid, tgtype, tgargs FROM pg_trigger WHERE tgrelid = heir)
    GROUP BY tgfoid, tgtype, tgargs, CASE WHEN cardinality(models) = 1 THEN tgname END
    HAVING count(DISTINCT tgrelid) = cardinality(models)
    UNION ALL
    SELECT format(
      'COMMENT ON %s TABLE %s IS %L', CASE kind WHEN 'f' THEN 'FOREIGN' END, heir, description)
    FROM obj_description(models[1], 'pg_class') description
    WHERE cardinality(models) = 1 AND description IS NOT NULL));
END $$;

-- For a table that was made like the parent: the settings that all `models` agree on.
CREATE OR REPLACE FUNCTION pgpartition.pass_on_form(
  heir regclass, models regclass[], keeps_tablespace boolean)
RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.run_all(ARRAY(
    SELECT statement
    FROM (
      SELECT oid, format('ALTER TABLE %s SET UNLOGGED', heir)
      FROM pg_class
      WHERE oid = ANY (models) AND relpersistence = 'u'
      UNION ALL
      SELECT model.oid, format('ALTER TABLE %s SET TABLESPACE %I', heir, spcname)
      FROM pg_class model
      JOIN pg_tablespace ON pg_tablespace.oid = reltablespace
      WHERE model.oid = ANY (models) AND NOT keeps_tablespace
      UNION ALL
      SELECT
        model.indrelid,
        format('ALTER INDEX %s SET TABLESPACE %I', own.indexrelid::regclass, spcname)
      FROM pg_index model
      JOIN pg_class ON pg_class.oid = model.indexrelid
      JOIN pg_tablespace ON pg_tablespace.oid = reltablespace
      JOIN pg_index own
        ON own.indrelid = heir
        AND pgpartition.index_text(own.indexrelid) = pgpartition.index_text(model.indexrelid)
      WHERE model.indrelid = ANY (models) AND NOT keeps_tablespace
      UNION ALL
      SELECT attrelid, format('ALTER TABLE %s ALTER %I SET NOT NULL', heir, attname)
      FROM pg_attribute
      WHERE attrelid = ANY (models) AND attnum > 0 AND attnotnull
        AND attname IN (SELECT attname FROM pg_attribute WHERE attrelid = heir AND NOT attnotnull)
      UNION ALL
      SELECT
        attrelid,
        format('ALTER TABLE %s ALTER %I SET DEFAULT %s', heir, attname, pg_get_expr(adbin, adrelid))
      FROM pg_attribute
      JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
      WHERE attrelid = ANY (models) AND attgenerated = ''
    ) settings (model, statement)
    GROUP BY statement
    HAVING count(DISTINCT model) = cardinality(models)
    UNION ALL
    SELECT format(
      'CREATE STATISTICS %s.%I ON %s FROM %s',
      relnamespace::regnamespace,
      pgpartition.fit_name(concat(relname, '_stat', row_number() OVER ())), columns, heir)
    FROM pg_class, pg_statistic_ext model, pg_get_statisticsobjdef_columns(model.oid) columns
    WHERE pg_class.oid = heir
      AND stxrelid = ANY (models)
      AND columns NOT IN (
        SELECT pg_get_statisticsobjdef_columns(oid) FROM pg_statistic_ext WHERE stxrelid = heir)
    GROUP BY relnamespace, relname, columns))
$$;

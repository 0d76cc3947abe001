-- Makes the tables that will take the place of partitions.

-- An empty table like `source`, and one below it for each of its partitions.
CREATE OR REPLACE FUNCTION pgpartition.create_copy(
  job pgpartition.rewrite, source regclass, stem text, destination jsonb)
RETURNS regclass
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  model pg_class := (SELECT own FROM pg_class own WHERE own.oid = source);
  copy text := format('%s.%I', model.relnamespace::regnamespace, stem);
  child record;
BEGIN
  IF destination ? 'server' THEN
    PERFORM pgpartition.create_foreign_target(job, copy, destination);
  ELSE
    PERFORM pgpartition.run(concat_ws(
      ' ',
      format(
        'CREATE %s TABLE %s (LIKE %s INCLUDING ALL EXCLUDING IDENTITY)',
        CASE WHEN (model.relkind, model.relpersistence) = ('r', 'u') THEN 'UNLOGGED' END,
        copy, source),
      'PARTITION BY ' || pg_get_partkeydef(source),
      'USING ' || quote_ident(coalesce(
        destination->>'accessMethod', (SELECT amname FROM pg_am WHERE oid = model.relam))),
      'TABLESPACE ' || quote_ident(coalesce(
        destination->>'tablespace',
        (SELECT spcname FROM pg_tablespace WHERE oid = model.reltablespace)))));
    PERFORM pgpartition.run_all(ARRAY(
      SELECT format(
        'ALTER INDEX %s SET TABLESPACE %I', indexrelid::regclass, destination->>'tablespace')
      FROM pg_index
      WHERE indrelid = copy::regclass AND destination ? 'tablespace'));
  END IF;
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', copy, conname)
    FROM pg_constraint
    WHERE conrelid = copy::regclass AND conname IN ('pgpartition_fence', 'pgpartition_bound')));
  INSERT INTO pgpartition.rewrite_target
    (rewrite, relation, schema_name, table_name, models, after_copy)
  SELECT
    job.name, copy::regclass, nspname, model.relname, ARRAY[source],
    ARRAY(
      SELECT format('SELECT pgpartition.index_remote_table(%L, %L)', copy, source)
      WHERE destination ? 'server')
  FROM pg_namespace
  WHERE oid = model.relnamespace;
  FOR child IN
    SELECT oid, pg_get_expr(relpartbound, 0) AS bound
    FROM pg_inherits
    JOIN pg_class ON oid = inhrelid
    WHERE inhparent = source
  LOOP
    PERFORM pgpartition.run(format(
      'ALTER TABLE %s ATTACH PARTITION %s %s',
      copy, pgpartition.create_copy(job, child.oid, stem || '_' || child.oid, '{}'), child.bound));
  END LOOP;
  RETURN copy::regclass;
END $$;

-- One of the `targets` of begin_rewrite. Until the swap it is called `stem`.
CREATE OR REPLACE FUNCTION pgpartition.add_target(job pgpartition.rewrite, wanted jsonb, stem text)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  top regclass := wanted->>'table';
BEGIN
  IF top IS NULL THEN
    top := pgpartition.create_copy(
      job, (wanted->>'copyOf')::regclass, stem, coalesce(wanted->'destination', '{}'));
  ELSE
    INSERT INTO pgpartition.rewrite_target (rewrite, relation, schema_name, table_name, models)
    SELECT
      job.name, member, wanted->>'schema',
      pgpartition.fit_name(replace(relname, stem, wanted->>'name')),
      ARRAY(
        SELECT pgpartition.leaves_like(member, top, source)
        FROM unnest(job.sources) source
        WHERE relkind = 'r' AND (wanted->'inheritsOwn')::boolean)
    FROM pgpartition.family(top) member
    JOIN pg_class ON oid = member;
  END IF;
  UPDATE pgpartition.rewrite_target
  SET (bound, predicate) = (wanted->>'bound', wanted->>'predicate')
  WHERE (rewrite, relation) = (job.name, top);
  PERFORM pgpartition.pass_on_own(relation, models)
  FROM pgpartition.rewrite_target
  WHERE rewrite = job.name AND relation IN (SELECT pgpartition.family(top)) AND models <> '{}';
  PERFORM pgpartition.pass_on_form(
    relation, models, keeps_tablespace => wanted#>'{destination,tablespace}' IS NOT NULL)
  FROM pgpartition.rewrite_target
  WHERE rewrite = job.name
    AND relation IN (SELECT pgpartition.family(top))
    AND models <> '{}'
    AND wanted ? 'table';
  -- ATTACH gives it the parent's triggers, which someone may have switched off on the source.
  UPDATE pgpartition.rewrite_target
  SET after_attach = ARRAY(
    SELECT pgpartition.trigger_mode_sql(relation, own.tgname, own.tgenabled)
    FROM pg_trigger own
    JOIN pg_trigger whole ON whole.oid = own.tgparentid AND whole.tgenabled <> own.tgenabled
    WHERE own.tgrelid = models[1] AND NOT own.tgisinternal)
  WHERE rewrite = job.name AND relation IN (SELECT pgpartition.family(top));
  PERFORM pgpartition.follow_model(job, top), pgpartition.distribute_like(top, job.parent);
END $$;

-- The table whose owner, grants and policies a target gets: the one source that it stands for, or
-- else the table itself.
CREATE OR REPLACE FUNCTION pgpartition.model_of(job pgpartition.rewrite, made regclass)
RETURNS regclass
LANGUAGE sql STABLE AS $$
  SELECT coalesce(
    (SELECT models[1]
     FROM pgpartition.rewrite_target
     WHERE (rewrite, relation) = (job.name, made) AND pg_catalog.cardinality(models) = 1),
    pgpartition.rewritten_table(job))
$$;

-- Whether a target was made as any new partition is, and so has what the template gave it too.
CREATE OR REPLACE FUNCTION pgpartition.is_new_partition(job pgpartition.rewrite, made regclass)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT job.parent IS NOT NULL
    AND pgpartition.model_of(job, made) = pgpartition.rewritten_table(job)
$$;

CREATE OR REPLACE FUNCTION pgpartition.follow_model(job pgpartition.rewrite, made regclass)
RETURNS void
LANGUAGE sql AS $$
  SELECT CASE
    WHEN pgpartition.is_new_partition(job, made) THEN pgpartition.pass_down(made, model)
    ELSE pgpartition.inherit(made, model)
  END
  FROM pgpartition.model_of(job, made) model
$$;

-- The tables that the swap puts in place.
CREATE OR REPLACE FUNCTION pgpartition.top_targets(job pgpartition.rewrite) RETURNS SETOF regclass
LANGUAGE sql STABLE AS $$
  SELECT relation FROM pgpartition.rewrite_target WHERE rewrite = job.name AND bound IS NOT NULL
  UNION ALL
  SELECT job.target WHERE job.parent IS NULL
$$;

-- Under a publication of all tables, a target is unlogged while it is written to. `logged` ends
-- that.
CREATE OR REPLACE FUNCTION pgpartition.hide_targets(
  job pgpartition.rewrite, logged boolean DEFAULT false)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF job.handover = 'quiet' THEN
    PERFORM pgpartition.run_all(ARRAY(
      SELECT format(
        'ALTER TABLE %s SET %s', relation, CASE WHEN logged THEN 'LOGGED' ELSE 'UNLOGGED' END)
      FROM pgpartition.rewrite_target
      JOIN pg_class ON oid = relation
      WHERE rewrite = job.name AND is_hidden AND (relpersistence = 'p') <> logged));
  END IF;
END $$;

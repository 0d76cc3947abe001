-- Records a rewrite, and gets its empty targets ready for the copy.

-- `description` has the columns of pgpartition.rewrite that a plan chooses, `isHot` if the sources
-- take current writes, and either `target` or `targets`: the partitions that the swap attaches.
-- Each of those has `bound`, `predicate`, `schema` and `name`; and either `copyOf`, with any
-- `destination`, or the `table` that the plan has made, with `inheritsOwn`.
CREATE OR REPLACE FUNCTION pgpartition.begin_rewrite(description jsonb) RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
  job pgpartition.rewrite;
  published_with text;
  root regclass;
BEGIN
  job.name := description->>'name';
  job.table_id := managed.id;
  job.purpose := description->>'purpose';
  job.declared := description->'declared';
  job.goal := description->>'goal';
  job.phase := coalesce(description->>'phase', 'copying');
  job.sources := ARRAY(SELECT jsonb_array_elements_text(description->'sources')::regclass);
  job.parent := description->>'parent';
  job.target := coalesce((description->>'target')::regclass, job.sources[1]);
  job.advanced_at := now();
  SELECT nspname INTO job.schema_name
  FROM pg_class
  JOIN pg_namespace ON pg_namespace.oid = relnamespace
  WHERE pg_class.oid = job.sources[1];
  -- Citus passes on a function's grants without the quotes around its schema.
  IF pgpartition.has_citus() AND quote_ident(job.schema_name) <> job.schema_name THEN
    job.schema_name := 'pgpartition';
  END IF;
  root := pgpartition.rewritten_table(job);
  PERFORM pgpartition.assert_replaceable(job);
  published_with := CASE
    WHEN pgpartition.is_published(job.sources[1])
    THEN (pgpartition.watchers_of(job.sources[1])).published_with
  END;
  job.handover := CASE
    WHEN description#>'{targets,0,destination,server}' IS NOT NULL THEN 'remote'
    WHEN pgpartition.is_distributed(root) THEN 'tally'
    WHEN published_with = 'database' THEN 'quiet'
    ELSE 'mirror'
  END;
  -- A subscription fires no trigger for a statement, and a foreign partition fails one that wants
  -- its rows.
  job.by_statement := (
      (description->'isHot')::boolean
      OR EXISTS (
        SELECT FROM pgpartition.leaves_of(VARIADIC job.sources) leaf
        WHERE NOT pgpartition.is_heap(leaf)))
    AND NOT EXISTS (
      SELECT FROM pgpartition.family(root) member
      WHERE member IN (SELECT srrelid FROM pg_subscription_rel)
        OR member IN (SELECT ftrelid FROM pg_foreign_table));
  job.by_statement := job.by_statement AND job.handover <> 'tally';
  job.log := pgpartition.create_log(job);
  PERFORM pgpartition.create_tally(job, root) WHERE job.handover = 'tally';
  job.shape := pgpartition.rewrite_shape(job);
  INSERT INTO pgpartition.rewrite SELECT job.*;
  PERFORM pgpartition.create_capture(job, root);

  PERFORM pgpartition.add_target(job, wanted, format('pgpartition_%s_%s', job.name, place))
  FROM jsonb_array_elements(description->'targets') WITH ORDINALITY listed (wanted, place);
  IF published_with = 'schema' THEN
    PERFORM pgpartition.move_out_of_publication(job);
  END IF;
  IF job.parent IS NOT NULL THEN
    PERFORM pgpartition.strip_targets(job);
    UPDATE pgpartition.rewrite SET target = pgpartition.join_targets(job) WHERE name = job.name;
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.assert_replaceable(job pgpartition.rewrite) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  source regclass;
  tie text;
BEGIN
  FOREACH source IN ARRAY CASE WHEN job.parent IS NULL THEN '{}' ELSE job.sources END LOOP
    IF NOT EXISTS (
        SELECT FROM pg_inherits
        WHERE (inhrelid, inhparent, inhdetachpending) = (source, job.parent, false))
      OR EXISTS (SELECT FROM pgpartition.rewrite WHERE source = ANY (sources))
    THEN
      RAISE '% has left its table, or is being replaced already', source
        USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
    END IF;
    tie := (pgpartition.watchers_of(source)).tied_by;
    IF tie IS NOT NULL THEN
      RAISE '% depends on %, which would be replaced with a copy', tie, source
        USING ERRCODE = :'refused',
          HINT = format('Point it at %s, or drop it.', pg_partition_root(source));
    END IF;
  END LOOP;
END $$;

-- In a published schema, the copy's rows would go to subscribers that have no such table.
CREATE OR REPLACE FUNCTION pgpartition.move_out_of_publication(job pgpartition.rewrite) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  INSERT INTO pgpartition.rewrite_target (rewrite, relation, schema_name, table_name)
  SELECT job.name, member, nspname, relname
  FROM pgpartition.family(job.target) member
  JOIN pg_class ON pg_class.oid = member
  JOIN pg_namespace ON pg_namespace.oid = relnamespace
  WHERE job.parent IS NULL;
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s SET SCHEMA pgpartition', relation)
    FROM pgpartition.rewrite_target
    WHERE rewrite = job.name AND job.handover <> 'remote'));
END $$;

-- Takes from the targets what would slow the copy, or be broken by a row that is there twice for a
-- while, and notes how to put it back.
CREATE OR REPLACE FUNCTION pgpartition.strip_targets(job pgpartition.rewrite) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  made pgpartition.rewrite_target;
  parts record;
BEGIN
  FOR made IN SELECT * FROM pgpartition.rewrite_target WHERE rewrite = job.name LOOP
    SELECT coalesce(array_agg(removal), '{}') AS removals, array_agg(restoration) AS restorations
    INTO parts
    FROM (
      SELECT
        coalesce(
          format('ALTER TABLE %s DROP CONSTRAINT ', made.relation) || quote_ident(key.conname),
          format('DROP INDEX %s', indexrelid::regclass)),
        format(
          'SET LOCAL default_tablespace = %L; %s',
          coalesce((SELECT spcname FROM pg_tablespace WHERE oid = reltablespace), ''),
          pgpartition.index_statement(indexrelid, made.relation, relname))
      FROM pg_index
      JOIN pg_class ON pg_class.oid = indexrelid AND NOT relispartition
      LEFT JOIN pg_constraint key
        ON (conrelid, conindid) = (indrelid, indexrelid) AND contype <> 'f'
      WHERE indrelid = made.relation
      UNION ALL
      -- LIKE makes a valid check of one that older rows may break.
      SELECT
        format('ALTER TABLE %s DROP CONSTRAINT %I', made.relation, conname),
        format(
          'ALTER TABLE %s ADD CONSTRAINT %I %s NOT VALID',
          made.relation, conname, pgpartition.constraint_text(oid))
      FROM pg_constraint
      WHERE (conrelid, coninhcount) = (made.relation, 0)
        AND contype IN ('c', 'n')
        AND conname IN (
          SELECT conname
          FROM pg_constraint
          WHERE conrelid = ANY (job.parent || made.models) AND NOT convalidated)
    ) found (removal, restoration);
    PERFORM pgpartition.run_all(parts.removals);
    UPDATE pgpartition.rewrite_target
    SET working_name = (SELECT relname FROM pg_class WHERE oid = relation),
        after_copy = after_copy || parts.restorations
          || ARRAY(SELECT format('ANALYZE %s', relation) WHERE bound IS NOT NULL),
        after_attach = CASE WHEN bound IS NOT NULL THEN pgpartition.mute_triggers(relation) END
          || after_attach,
        is_hidden = job.handover = 'quiet'
          AND (SELECT (relkind, relpersistence) = ('r', 'p') FROM pg_class WHERE oid = relation)
    WHERE (rewrite, relation) = (made.rewrite, made.relation);
  END LOOP;
  PERFORM pgpartition.hide_targets(job);
END $$;

-- The table that takes the rows. With a check of its bound, ATTACH need not read a target.
CREATE OR REPLACE FUNCTION pgpartition.join_targets(job pgpartition.rewrite) RETURNS regclass
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  tops pgpartition.rewrite_target[] := ARRAY(
    SELECT made
    FROM pgpartition.rewrite_target made
    WHERE rewrite = job.name AND bound IS NOT NULL);
  router text := (
    SELECT format('%s.pgpartition_%s', relnamespace::regnamespace, job.name)
    FROM pg_class
    WHERE oid = (tops[1]).relation);
BEGIN
  PERFORM pgpartition.run_on_rows(job, format(
    'ALTER TABLE %s ADD CONSTRAINT pgpartition_bound CHECK (%s)',
    relation,
    coalesce(
      (SELECT concat_ws(' AND ', pg_get_partition_constraintdef(job.parent), predicate)
       WHERE predicate IS NOT NULL),
      pg_get_partition_constraintdef(models[1]))))
  FROM unnest(tops)
  WHERE bound <> 'DEFAULT';
  IF cardinality(tops) = 1 THEN
    RETURN (tops[1]).relation;
  END IF;
  PERFORM pgpartition.run(format(
    'CREATE TABLE %s (LIKE %s INCLUDING GENERATED) PARTITION BY %s',
    router, job.parent, pg_get_partkeydef(job.parent)));
  PERFORM pgpartition.restrict_access(router::regclass, pgpartition.rewritten_table(job));
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s ATTACH PARTITION %s %s', router, relation, bound)
    FROM unnest(tops)));
  RETURN router::regclass;
END $$;

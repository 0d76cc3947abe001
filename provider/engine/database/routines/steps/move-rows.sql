-- Rows move in one transaction: the gate's take_rows, any ATTACH or DETACH, then put_rows. In
-- between they wait in a table. They go in after the ATTACH, or a logical subscriber would get the
-- deletes alone.

-- Turns off the user triggers and the forced row security of a table and its partitions, and
-- returns the statements that turn them on again.
CREATE OR REPLACE FUNCTION pgpartition.mute_triggers(target regclass) RETURNS text[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  members oid[] := ARRAY(SELECT pgpartition.family(target));
  found_trigger record;
  forced regclass;
  resume text[] := ARRAY[]::text[];
BEGIN
  FOR found_trigger IN
    SELECT
      trigger_row.tgrelid::regclass AS relation,
      trigger_row.tgname,
      trigger_row.tgenabled,
      trigger_row.tgisinternal
    FROM pg_trigger trigger_row
    LEFT JOIN pg_constraint constraint_row ON constraint_row.oid = trigger_row.tgconstraint
    WHERE trigger_row.tgrelid = ANY (members)
      AND trigger_row.tgenabled IN ('O', 'A')
      AND coalesce(constraint_row.contype, 't') = 't'
      -- For INSERT, DELETE or UPDATE.
      AND trigger_row.tgtype & 28 <> 0
      -- A rewrite has to learn of rows that move.
      AND trigger_row.tgname NOT LIKE 'pgpartition\_capture%'
  LOOP
    IF found_trigger.tgisinternal AND current_setting('is_superuser') = 'off' THEN
      RAISE 'moving rows would fire the trigger % on %, '
        'which only a superuser can suspend on PostgreSQL 14',
        found_trigger.tgname, found_trigger.relation
        USING ERRCODE = :'refused',
          HINT = 'Run maintenance once as a superuser, or move the rows yourself.';
    END IF;
    PERFORM pgpartition.run(format(
      'ALTER TABLE ONLY %s DISABLE TRIGGER %I', found_trigger.relation, found_trigger.tgname));
    resume := resume || format(
      'ALTER TABLE ONLY %s ENABLE %s TRIGGER %I',
      found_trigger.relation,
      CASE found_trigger.tgenabled WHEN 'A' THEN 'ALWAYS' END,
      found_trigger.tgname);
  END LOOP;

  FOR forced IN
    SELECT oid
    FROM pg_class
    WHERE oid = ANY (members) AND relforcerowsecurity AND row_security_active(oid)
  LOOP
    PERFORM pgpartition.run(format('ALTER TABLE ONLY %s NO FORCE ROW LEVEL SECURITY', forced));
    resume := resume || format('ALTER TABLE ONLY %s FORCE ROW LEVEL SECURITY', forced);
  END LOOP;
  RETURN resume;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.put_rows(target regclass) RETURNS void
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  waiting regclass := to_regclass('pgpartition.moving_' || pg_backend_pid());
  resume text[];
  taken bigint;
  moved bigint;
BEGIN
  IF waiting IS NULL THEN
    RETURN;
  END IF;
  EXECUTE format('SELECT count(*) FROM %s', waiting)
  INTO taken;
  resume := pgpartition.mute_triggers(target);
  moved := pgpartition.run(format(
    'INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE TABLE %s',
    target, pgpartition.column_list(waiting), waiting));
  IF moved <> taken THEN
    RAISE 'only % of % rows reached %, so none were moved', moved, taken, target
      USING ERRCODE = :'refused', HINT = 'Remove the rule on that table that discards rows.';
  END IF;

  PERFORM pgpartition.run_all(resume), pgpartition.drop_table(waiting, 'scratch');
  PERFORM set_config('pgpartition.rows_moved', moved::text, true);
  -- A copy of the whole table has seen them go, and not come to a partition that is new to it.
  UPDATE pgpartition.rewrite
  SET proof = NULL
  WHERE table_id = (pgpartition.step_table()).id AND purpose = 'convert' AND phase <> 'copying';
END $$;

-- Comes last in a step that may have moved rows, and that has a rewrite to fall back on.
CREATE OR REPLACE FUNCTION pgpartition.assert_move_unobserved() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.assert_unobserved()
  WHERE current_setting('pgpartition.rows_moved', true) NOT IN ('', '0');
END $$;

-- Locks the next batch of a default partition's rows that belong in the expired table `target`,
-- for `picked_rows`. It holds up no query, so it may search for as long as it takes.
CREATE OR REPLACE FUNCTION pgpartition.pick_rows(
  source regclass, target regclass, predicate text, batch integer)
RETURNS void
LANGUAGE plpgsql
SET row_security = off
-- Rows have to come in ctid order, since the next batch begins after the last of this one.
SET synchronize_seqscans = off
SET enable_indexscan = off
AS $$
DECLARE
  picked tid[];
BEGIN
  PERFORM pgpartition.follow_table(target), pgpartition.note_newcomers(target);
    picked := pgpartition.pick_batch(
    source, predicate, batch,
    (SELECT swept_to FROM pgpartition.expired_partition WHERE relation = target), locks => true);
UPDATE pgpartition.expired_partition
  SET swept_to = CASE WHEN cardinality(picked) = batch THEN picked[batch] END
  WHERE relation = target;
  PERFORM pgpartition.set_aside_clashes(target, source, pgpartition.picked_rows());
  PERFORM pgpartition.roll_up_for_sweep(source, target) WHERE picked <> '{}';
END $$;

-- Picks the next rows after the place `last`, for `picked_rows`, and returns their places. Shards
-- use the same places and cannot lock rows, so theirs also go by their distribution column, and
-- each batch starts from the beginning.
CREATE OR REPLACE FUNCTION pgpartition.pick_batch(
  source regclass, predicate text, batch integer, last tid, locks boolean)
RETURNS tid[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  home text := pgpartition.distribution_column(source);
  picked tid[];
  homes text[];
BEGIN
  IF home IS NULL THEN
    picked := pgpartition.value_of(format(
      'SELECT ARRAY(SELECT ctid FROM %s WHERE ctid > %L AND (%s) LIMIT %s %s)',
      source, coalesce(last, '(0,0)'), predicate, batch,
      CASE WHEN locks THEN 'FOR UPDATE' END))::tid[];
  ELSE
    SELECT coalesce(array_agg(place), '{}'), array_agg(shard_key) INTO picked, homes
    FROM jsonb_to_recordset(pgpartition.value_of(format(
      'SELECT pg_catalog.jsonb_agg(found)
       FROM (
         SELECT ctid::text AS place, %s::text AS shard_key FROM %s WHERE %s LIMIT %s
       ) found',
      home, source, predicate, batch))::jsonb) found (place tid, shard_key text);
  END IF;
  PERFORM
    set_config('pgpartition.picked', picked::text, true),
    set_config('pgpartition.picked_homes', coalesce(homes, '{}')::text, true),
    set_config(
      'pgpartition.picked_by',
      coalesce((
        SELECT ARRAY[home, format_type(atttypid, -1)]::text
        FROM pg_attribute
        WHERE attrelid = source AND quote_ident(attname) = home), '{}'),
      true);
  RETURN picked;
END $$;

-- The condition for the rows that have been picked, or for the `only_one` of them, counted from 1.
CREATE OR REPLACE FUNCTION pgpartition.picked_rows(only_one integer DEFAULT NULL) RETURNS text
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    SELECT format(
    CASE picked_by
      WHEN '{}' THEN 'ctid = ANY (%L::tid[])'
      ELSE '(ctid, %2$s) IN (
        SELECT place, CAST(home AS %3$s)
        FROM ROWS FROM (pg_catalog.unnest(%1$L::tid[]), pg_catalog.unnest(%4$L::text[]))
          picked (place, home))'
    END,
    (current_setting('pgpartition.picked')::tid[])[low:high], picked_by[1], picked_by[2],
    (current_setting('pgpartition.picked_homes')::text[])[low:high])
  FROM CAST(current_setting('pgpartition.picked_by') AS text[]) picked_by,
    coalesce(only_one, 1) low,
    coalesce(only_one, 1000000) high
$$;

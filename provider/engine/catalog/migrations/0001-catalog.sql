CREATE TABLE pgpartition.migration (
  version integer PRIMARY KEY,
  applied_at timestamptz NOT NULL DEFAULT now()
);

-- Keys in numeric columns are integers, or microseconds since 1970 for a time key.
CREATE TABLE pgpartition.managed_table (
  id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  schema_name text NOT NULL,
  table_name text NOT NULL,
  -- The name finds the table. This only tells when another table has taken that name.
  relation regclass,
  -- Raised by every step, so that a plan made before it is known to be stale.
  revision bigint NOT NULL DEFAULT 0,
  stack text,
  spec jsonb,
  -- A holder is the id of the Pulumi resource that may delete the spec or the policy.
  spec_holder text,
  policy jsonb,
  policy_holder text,
  tightened_at timestamptz,
  tightened_cutoff numeric,
  -- Partitions have been made up to here: a hole below it is drift, not routine work.
  covered_until numeric,
  -- Retention has dropped partitions up to here: they are never made again.
  expired_until numeric,
  maintained_at timestamptz,
  UNIQUE (schema_name, table_name)
);

-- Written before a partition is detached, and kept for as long as it stays so.
CREATE TABLE pgpartition.expired_partition (
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  schema_name text NOT NULL,
  partition_name text NOT NULL,
  -- A table is dropped only if both its name and this still match.
  relation regclass NOT NULL,
  key_type text NOT NULL,
  bound text NOT NULL,
  action text NOT NULL CHECK (action IN ('drop', 'detach')),
  -- True when a new or tightened policy expired it, so that the undo window applies.
  undoable boolean NOT NULL,
  expired_at timestamptz NOT NULL DEFAULT now(),
  restoring boolean NOT NULL DEFAULT false,
  PRIMARY KEY (table_id, schema_name, partition_name)
);

CREATE TABLE pgpartition.journal_run (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  runner text NOT NULL,
  role_name text NOT NULL DEFAULT current_user,
  started_at timestamptz NOT NULL DEFAULT now(),
  -- These stay empty while a run is under way, and for good if it was killed.
  finished_at timestamptz,
  outcome text CHECK (outcome IN ('succeeded', 'failed', 'skipped')),
  error text
);
CREATE INDEX ON pgpartition.journal_run (table_id, id);

CREATE TABLE pgpartition.journal_step (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  run_id bigint NOT NULL REFERENCES pgpartition.journal_run ON DELETE CASCADE,
  kind text NOT NULL,
  summary text NOT NULL,
  sql text NOT NULL,
  attempts integer NOT NULL,
  started_at timestamptz NOT NULL,
  finished_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  error text
);
CREATE INDEX ON pgpartition.journal_step (run_id);

-- Shuts out other runners until the transaction ends, and refuses a plan that one has overtaken.
CREATE FUNCTION pgpartition.begin_step(table_id integer, planned_revision bigint) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(1885827188, table_id);
  UPDATE pgpartition.managed_table m
     SET revision = m.revision + 1,
         relation = coalesce(named.relation, m.relation),
         covered_until = CASE WHEN named.relation <> m.relation THEN NULL ELSE m.covered_until END,
         expired_until = CASE WHEN named.relation <> m.relation THEN NULL ELSE m.expired_until END
    FROM (SELECT to_regclass(format('%I.%I', schema_name, table_name)) AS relation
            FROM pgpartition.managed_table WHERE id = table_id) named
   WHERE m.id = table_id AND m.revision = planned_revision;
  IF NOT FOUND THEN
    RAISE 'another run has changed this table since the plan was made' USING ERRCODE = 'PP001';
  END IF;
END $$;

CREATE FUNCTION pgpartition.start_lock_budget(milliseconds double precision) RETURNS text
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT set_config('pgpartition.budget_ends',
                    (extract(epoch FROM clock_timestamp()) * 1000 + milliseconds)::text, true)
$$;

-- lock_timeout applies to each wait alone, so what is left of the budget is shared among the
-- waits of the next statement. A statement that reads rows must also finish within it.
CREATE FUNCTION pgpartition.spend_lock_budget(waits integer, reads_rows boolean) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  remaining numeric := current_setting('pgpartition.budget_ends')::numeric
                       - extract(epoch FROM clock_timestamp()) * 1000;
BEGIN
  PERFORM set_config('lock_timeout', greatest(1, floor(remaining / waits))::text, true);
  IF reads_rows THEN
    PERFORM set_config('statement_timeout', greatest(1, floor(remaining))::text, true);
  END IF;
END $$;

CREATE FUNCTION pgpartition.assert_empty(target regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
  has_rows boolean;
BEGIN
  EXECUTE format('SELECT EXISTS (SELECT FROM %s)', target) INTO has_rows;
  IF has_rows THEN
    RAISE '% has rows, so it was not dropped', target
      USING ERRCODE = 'PP002', HINT = 'Move or delete the rows, then run the command again.';
  END IF;
END $$;

CREATE FUNCTION pgpartition.assert_detached(target regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF EXISTS (SELECT FROM pg_inherits WHERE inhrelid = target) THEN
    RAISE '% has been attached again, so it was not dropped', target
      USING ERRCODE = 'PP002', HINT = 'Run the command again.';
  END IF;
END $$;

-- A table and the partitions below it. pg_partition_tree is empty for a table that stands alone.
CREATE FUNCTION pgpartition.family(root regclass) RETURNS SETOF regclass
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT root UNION SELECT relid FROM pg_partition_tree(root)
$$;

-- Turns off the user triggers of a table, and returns the statements that turn them on again.
CREATE FUNCTION pgpartition.suspend_triggers(target regclass) RETURNS text[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  found_trigger record;
  resume text[] := '{}';
BEGIN
  FOR found_trigger IN
    SELECT t.tgrelid::regclass AS relation, t.tgname, t.tgenabled, t.tgisinternal
      FROM pg_trigger t LEFT JOIN pg_constraint c ON c.oid = t.tgconstraint
     WHERE t.tgrelid IN (SELECT pgpartition.family(target))
       AND t.tgenabled IN ('O', 'A') AND coalesce(c.contype, 't') = 't'
  LOOP
    IF found_trigger.tgisinternal AND current_setting('is_superuser') = 'off' THEN
      RAISE 'moving rows would fire the trigger % on %, which only a superuser can suspend on PostgreSQL 14',
        found_trigger.tgname, found_trigger.relation
        USING ERRCODE = 'PP002', HINT = 'Run maintenance once as a superuser, or move the rows yourself.';
    END IF;
    EXECUTE format('ALTER TABLE ONLY %s DISABLE TRIGGER %I', found_trigger.relation, found_trigger.tgname);
    resume := resume || format('ALTER TABLE ONLY %s ENABLE %s TRIGGER %I', found_trigger.relation,
      CASE found_trigger.tgenabled WHEN 'A' THEN 'ALWAYS' END, found_trigger.tgname);
  END LOOP;
  RETURN resume;
END $$;

-- Deleting a row that another refers to would cascade, or fail.
CREATE FUNCTION pgpartition.assert_unreferenced(source regclass, predicate text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
  foreign_key record;
  referenced boolean;
BEGIN
  FOR foreign_key IN
    SELECT c.conname, c.conrelid::regclass AS referrer,
           (SELECT string_agg(format('referrer.%I = moving.%I', ours.attname, theirs.attname), ' AND ')
              FROM unnest(c.conkey, c.confkey) AS pair (own, other)
              JOIN pg_attribute ours ON (ours.attrelid, ours.attnum) = (c.conrelid, pair.own)
              JOIN pg_attribute theirs ON (theirs.attrelid, theirs.attnum) = (c.confrelid, pair.other)
           ) AS match
      FROM pg_constraint c
     WHERE c.contype = 'f' AND c.conparentid = 0
       AND c.confrelid IN (SELECT pgpartition.family(source) UNION SELECT pg_partition_ancestors(source))
  LOOP
    EXECUTE format('SELECT EXISTS (SELECT FROM (SELECT * FROM %s WHERE %s) moving JOIN %s referrer ON %s)',
                   source, predicate, foreign_key.referrer, foreign_key.match) INTO referenced;
    IF referenced THEN
      RAISE 'rows cannot be moved out of %, because % refers to them through the foreign key %',
        source, foreign_key.referrer, foreign_key.conname
        USING ERRCODE = 'PP002',
              HINT = 'Drop that foreign key, run maintenance, and add it again; or remove the rows that refer to them.';
    END IF;
  END LOOP;
END $$;

-- Attaches a partition and moves into it the rows of its range that wait in the default partition.
-- The caller holds ACCESS EXCLUSIVE on the parent, so readers see each row exactly once.
CREATE FUNCTION pgpartition.attach_with_rows(parent regclass, child regclass, bound text, predicate text)
RETURNS bigint
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
  source regclass := (SELECT partdefid FROM pg_partitioned_table WHERE partrelid = parent);
  attach text := format('ALTER TABLE %s ATTACH PARTITION %s %s', parent, child, bound);
  has_rows boolean;
  taken record;
  column_list text;
  resume text[];
  statement text;
  moved bigint;
BEGIN
  EXECUTE format('SELECT EXISTS (SELECT FROM %s WHERE %s)', source, predicate) INTO has_rows;
  IF NOT has_rows THEN
    EXECUTE attach;
    RETURN 0;
  END IF;

  PERFORM pgpartition.assert_unreferenced(source, predicate);
  -- A table with deferred checks pending cannot be altered.
  SET CONSTRAINTS ALL IMMEDIATE;
  resume := pgpartition.suspend_triggers(source);
  -- The rows go in after the attach, or a logical subscriber would get the deletes alone.
  EXECUTE format(
    'WITH gone AS (DELETE FROM %1$s AS waiting WHERE %2$s RETURNING ROW(waiting.*)::%1$s AS whole)
     SELECT array_agg(whole) AS list FROM gone', source, predicate) INTO taken;
  EXECUTE attach;
  resume := resume || pgpartition.suspend_triggers(child);
  SELECT string_agg(quote_ident(attname), ', ') INTO column_list
    FROM pg_attribute WHERE attrelid = parent AND attnum > 0 AND NOT attisdropped AND attgenerated = '';
  EXECUTE format('INSERT INTO %1$s (%2$s) OVERRIDING SYSTEM VALUE SELECT %2$s FROM unnest($1)',
                 child, column_list) USING taken.list;
  GET DIAGNOSTICS moved = ROW_COUNT;
  IF moved <> cardinality(taken.list) THEN
    RAISE 'only % of % rows reached %, so none were moved', moved, cardinality(taken.list), child
      USING ERRCODE = 'PP002', HINT = 'Remove the rule on that table that discards rows.';
  END IF;
  FOREACH statement IN ARRAY resume LOOP
    EXECUTE statement;
  END LOOP;
  RETURN moved;
END $$;

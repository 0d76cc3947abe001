-- A table that is out of its parent must stop no write and no migration, and take nothing with it
-- when it is dropped.

-- A sequence that a partition owns still serves the table, so it goes to the table's column.
CREATE OR REPLACE FUNCTION pgpartition.release_sequences(leaving regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  owned record;
BEGIN
  -- OFFSET 0 keeps each subquery a lookup for one row, not a join with the whole catalog.
  FOR owned IN
    SELECT sequence.oid::regclass AS name, relnamespace, relowner
    FROM pgpartition.family(leaving) member,
      LATERAL (
        SELECT objid
        FROM pg_depend
        WHERE (refclassid, refobjid, classid, deptype)
            = ('pg_class'::regclass, member, 'pg_class'::regclass, 'a')
          AND refobjsubid > 0
        OFFSET 0
      ) dependent,
      LATERAL (
        SELECT *
        FROM pg_class
        WHERE oid = objid AND relkind = 'S'
        OFFSET 0
      ) sequence
  LOOP
    PERFORM pgpartition.run(format(
      'ALTER SEQUENCE %s OWNED BY %s',
      owned.name,
      coalesce(
        (SELECT format('%s.%I', adrelid::regclass, attname)
         FROM pg_depend
         JOIN pg_attrdef ON (pg_attrdef.tableoid, pg_attrdef.oid) = (classid, objid)
         JOIN pg_attribute ON (attrelid, attnum) = (adrelid, adnum)
         JOIN pg_class heir ON heir.oid = adrelid
         WHERE (refclassid, refobjid) = ('pg_class'::regclass, owned.name)
           AND heir.oid = pgpartition.relation_of(pgpartition.step_table())
           AND heir.oid <> leaving
           AND (heir.relnamespace, heir.relowner) = (owned.relnamespace, owned.relowner)
         LIMIT 1),
        'NONE')));
  END LOOP;
END $$;

-- The policies, checks and indexes that it has from the table would keep their functions from
-- being dropped. A return gives it those that the table has then.
CREATE OR REPLACE FUNCTION pgpartition.release_functions(held regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.drop_policies(held);
  PERFORM pgpartition.run_all(ARRAY(
    SELECT statement
    FROM (
      SELECT tableoid, oid, conname, format('ALTER TABLE %s DROP CONSTRAINT %I', held, conname)
      FROM pg_constraint
      WHERE conrelid = held AND contype = 'c'
      UNION ALL
      SELECT pg_class.tableoid, oid, relname, format('DROP INDEX %s', oid::regclass)
      FROM pg_index
      JOIN pg_class ON oid = indexrelid
      WHERE indrelid = held
    ) member (class_id, object_id, name, statement)
    WHERE NOT EXISTS (
        SELECT FROM pgpartition.held_shape
        WHERE relation = held AND name <> ALL (inherited))
      AND EXISTS (
        SELECT FROM pg_depend
        WHERE (classid, objid, refclassid) = (class_id, object_id, 'pg_proc'::regclass))));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.make_inert(held regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  root regclass := pgpartition.relation_of(pgpartition.step_table());
  members oid[] := ARRAY(SELECT pgpartition.family(held));
  foreign_key pg_constraint;
BEGIN
  PERFORM pgpartition.yield_to_dumps(held);
  FOR foreign_key IN
    SELECT *
    FROM pg_constraint
    WHERE conrelid = ANY (members) AND contype = 'f' AND conparentid = 0
  LOOP
    UPDATE pgpartition.held_shape
    SET own_foreign_keys = own_foreign_keys || jsonb_build_object(
      'name', foreign_key.conname,
      'holder', foreign_key.conrelid::regclass::text,
      'holderOid', foreign_key.conrelid,
      'columns', foreign_key.conkey,
      'referenced', foreign_key.confrelid::regclass::text,
      'referencedOid', foreign_key.confrelid,
      'referencedColumns', foreign_key.confkey,
      'definition', pgpartition.constraint_text(foreign_key.oid))
    WHERE relation = held
      AND (foreign_key.conname = ANY (inherited)) IS NOT TRUE
      AND NOT own_foreign_keys @> jsonb_build_array(jsonb_build_object(
        'name', foreign_key.conname,
        'holder', foreign_key.conrelid::regclass::text))
      AND pgpartition.constraint_text(foreign_key.oid) NOT IN (
        SELECT pgpartition.constraint_text(oid)
        FROM pg_constraint
        WHERE conrelid = root);
    PERFORM pgpartition.run(format(
      'ALTER TABLE %s DROP CONSTRAINT %I',
      foreign_key.conrelid::regclass, foreign_key.conname));
  END LOOP;

  -- A default that names a sequence or a function would keep that from being dropped.
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE ONLY %s ALTER %I DROP DEFAULT', own.adrelid::regclass, attname)
    FROM pg_attrdef own
    JOIN pg_attribute ON (attrelid, attnum) = (own.adrelid, own.adnum)
    WHERE own.adrelid = ANY (members)
      AND attgenerated = ''
      -- Citus lets nothing be changed of that one.
      AND quote_ident(attname) IS DISTINCT FROM pgpartition.distribution_column(held)
      AND EXISTS (
        SELECT FROM pg_depend
        WHERE (classid, objid, deptype) = (own.tableoid, own.oid, 'n'))
      AND pg_get_expr(own.adbin, own.adrelid) IN (
        SELECT pg_get_expr(adbin, adrelid)
        FROM pg_attrdef
        WHERE adrelid = root)
    UNION ALL
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', held, conname)
    FROM pg_constraint
    WHERE conrelid = held AND conname = 'pgpartition_bound'
    UNION ALL
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname)
    FROM pg_constraint
    WHERE conrelid = ANY (members) AND conname ^@ 'pgpartition_range_'));

  IF NOT EXISTS (
    SELECT FROM pgpartition.expired_partition
    WHERE relation = held AND action = 'detach')
  THEN
    PERFORM pgpartition.release_functions(held);
  END IF;
  PERFORM pgpartition.release_sequences(held);
  UPDATE pgpartition.expired_partition
  SET inert = true
  WHERE relation = held;
END $$;

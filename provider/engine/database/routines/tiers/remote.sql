-- Partitions on another server. postgres_fdw reads and writes their rows, and dblink runs their
-- DDL.

CREATE OR REPLACE FUNCTION pgpartition.run_remotely(server name, statements text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format(
    'SELECT %s.dblink_exec($1, $2)',
    (SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'dblink'))
  USING server::text, statements;
END $$;

-- A column as the remote table has it. Constraints are enforced on the local side, where they
-- change.
CREATE OR REPLACE FUNCTION pgpartition.remote_column_sql(local_column pg_attribute) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT concat_ws(
    ' ',
    format_type(local_column.atttypid, local_column.atttypmod),
    (SELECT 'COLLATE ' || local_column.attcollation::regcollation
     FROM pg_type
     WHERE oid = local_column.atttypid AND typcollation <> local_column.attcollation),
    (SELECT format(
       'GENERATED ALWAYS AS (%s) %s',
       pg_get_expr(adbin, adrelid), CASE local_column.attgenerated WHEN 's' THEN 'STORED' END)
     FROM pg_attrdef
     WHERE (adrelid, adnum) = (local_column.attrelid, local_column.attnum)
       AND local_column.attgenerated <> ''))
$$;

-- Makes the foreign table, and records the remote one before that exists. Each column is tied to
-- its remote name, so that renaming it here does no harm.
CREATE OR REPLACE FUNCTION pgpartition.create_foreign_target(
  job pgpartition.rewrite, name text, destination jsonb)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  remote pgpartition.remote_table;
BEGIN
  -- A copy of this database may use the same server, so the name is never one that it would choose.
  SELECT
    job.table_id,
    destination->>'server',
    coalesce(destination->>'schema', nspname),
    pgpartition.fit_name(concat(relname, '_', left(gen_random_uuid()::text, 8))),
    NULL
  INTO remote
  FROM pg_class source_class
  JOIN pg_namespace source_schema ON source_schema.oid = relnamespace
  WHERE source_class.oid = job.sources[1];

  PERFORM pgpartition.run(format(
    'CREATE FOREIGN TABLE %s (%s)
     SERVER %I
     OPTIONS (schema_name %L, table_name %L, batch_size ''500'', fetch_size ''1000'')',
    name,
    (SELECT string_agg(element, ', ')
     FROM (
       (SELECT concat_ws(
          ' ',
          quote_ident(attname),
          format_type(atttypid, atttypmod),
          format('OPTIONS (column_name %L)', attname),
          -- OPTIONS has to come between the type and the rest of the definition.
          substr(
            pgpartition.remote_column_sql(source_column),
            1 + length(format_type(atttypid, atttypmod))),
          (SELECT 'CONSTRAINT ' || quote_ident(conname)
           FROM pg_constraint
           WHERE conrelid = job.sources[1] AND contype = 'n' AND conkey = ARRAY[attnum]),
          CASE WHEN attnotnull THEN 'NOT NULL' END)
        FROM pg_attribute source_column
        WHERE attrelid = job.sources[1] AND attnum > 0 AND NOT attisdropped
        ORDER BY attnum)
       UNION ALL
       SELECT format('CONSTRAINT %I %s', conname, pg_get_constraintdef(oid))
       FROM pg_constraint
       WHERE conrelid = job.sources[1] AND contype = 'c'
     ) elements (element)),
    remote.server, remote.schema_name, remote.table_name));

  remote.relation := name::regclass;
  INSERT INTO pgpartition.remote_table
  SELECT remote.*;
  PERFORM pgpartition.guard_foreign_table(remote.relation);
END $$;

-- A range never changes, so that bound is enforced on the other server too.
CREATE OR REPLACE FUNCTION pgpartition.create_remote_table(target regclass, source regclass)
RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.drop_remote_table(remote)
  FROM pgpartition.remote_table remote
  WHERE relation = target;

  SELECT pgpartition.run_remotely(server, format(
    'DO %L; CREATE TABLE %2$I.%3$I (%4$s%5$s); %6$s',
    format(
      'BEGIN IF to_regnamespace(%L) IS NULL THEN CREATE SCHEMA %I; END IF; END',
      quote_ident(schema_name), schema_name),
    schema_name,
    table_name,
    (SELECT string_agg(
       quote_ident(attname) || ' ' || pgpartition.remote_column_sql(target_column),
       ', ' ORDER BY attnum)
     FROM pg_attribute target_column
     WHERE attrelid = target AND attnum > 0 AND NOT attisdropped),
    (SELECT format(', CHECK (%s)', pg_get_partition_constraintdef(source))
     FROM pg_partition_ancestors(source)
     JOIN pg_class ON oid = relid AND relispartition
     HAVING bool_and(pg_get_expr(relpartbound, 0) ^@ 'FOR VALUES FROM')),
    pgpartition.remote_revoke_sql(remote)))
  FROM pgpartition.remote_table remote
  WHERE relation = target
$$;

CREATE OR REPLACE FUNCTION pgpartition.index_remote_table(target regclass, source regclass)
RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.run_remotely(server, concat_ws(
    '; ',
    (SELECT string_agg(
       CASE
         WHEN indisunique THEN creation
         -- One that enforces nothing is left out if that server lacks what it needs.
         ELSE format('DO %L', format(
           'BEGIN %s; EXCEPTION WHEN undefined_function OR undefined_object OR invalid_schema_name
            THEN NULL; END',
           creation))
       END,
       '; ')
     FROM pg_index,
       format(
         regexp_replace(
           pgpartition.index_text(indexrelid), 'INDEX ON %s', 'INDEX IF NOT EXISTS %I ON %s'),
         pgpartition.fit_name(concat(table_name, '_', indexrelid)), remote_name) creation
     WHERE indrelid = source AND indisvalid),
    'ANALYZE ' || remote_name))
  FROM pgpartition.remote_table, format('%I.%I', schema_name, table_name) remote_name
  WHERE relation = target
$$;

-- The local drop is committed first, so that no foreign table is ever left with nothing behind it.
CREATE OR REPLACE FUNCTION pgpartition.drop_remote_tables(root regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  remote pgpartition.remote_table;
BEGIN
  FOR remote IN
    SELECT recorded.*
    FROM pgpartition.remote_table recorded
    JOIN pgpartition.managed_table managed ON managed.id = recorded.table_id
    WHERE pgpartition.relation_of(managed) = root AND recorded.relation IS NULL
  LOOP
    PERFORM pgpartition.drop_remote_table(remote);
    DELETE FROM pgpartition.remote_table
    WHERE (server, schema_name, table_name)
      = (remote.server, remote.schema_name, remote.table_name);
  END LOOP;
END $$;

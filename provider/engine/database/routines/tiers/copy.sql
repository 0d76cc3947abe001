-- Moves a partition by copying it while it is in use, and swapping the two.

CREATE OR REPLACE FUNCTION pgpartition.claim_move(source regclass) RETURNS pgpartition.move
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  move_row pgpartition.move;
BEGIN
  PERFORM pgpartition.claim(source);
  SELECT * INTO move_row
  FROM pgpartition.move recorded
  WHERE recorded.source = claim_move.source;
  IF NOT FOUND THEN
    RAISE 'another run has ended the move of %', source
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;

  EXECUTE format('LOCK TABLE %s IN ACCESS SHARE MODE', source);
  IF (move_row.source_file, move_row.source_columns)
    <> (pg_relation_filenode(source), pgpartition.column_fingerprint(source))
  THEN
    RAISE '% was altered or truncated while it was being copied', source
      USING ERRCODE = :'refused',
        HINT = 'The partition stays where it is, and a later run copies it again.';
  END IF;
  RETURN move_row;
END $$;

-- Makes the empty target and the log. `destination` has a tablespace or a server.
CREATE OR REPLACE FUNCTION pgpartition.begin_move(source regclass, destination jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  source_class pg_class := (SELECT own FROM pg_class own WHERE own.oid = source);
  root regclass := pg_partition_root(source);
  move_row pgpartition.move;
  name text;
BEGIN
  SELECT min(pg_describe_object(classid, objid, 0)) INTO name
  FROM pg_depend
  WHERE (refclassid, refobjid) = ('pg_class'::regclass, source)
    AND (
      classid = ANY ('{pg_rewrite,pg_proc,pg_publication_rel}'::regclass[])
      OR classid = 'pg_constraint'::regclass
        AND EXISTS (SELECT FROM pg_constraint WHERE oid = objid AND confrelid = source));
  IF name IS NOT NULL THEN
    RAISE '% depends on %, which the move would replace with a copy', name, source
      USING ERRCODE = :'refused', HINT = format('Point it at %s, or drop it.', root);
  END IF;

  INSERT INTO pgpartition.move (table_id, source, destination, source_file, source_columns)
  SELECT managed.id, source, destination,
    pg_relation_filenode(source), pgpartition.column_fingerprint(source)
  FROM pgpartition.managed_table managed
  WHERE managed.relation = root AND pgpartition.relation_of(managed) = root
  RETURNING * INTO move_row;

  name := format('%s.pgpartition_moving_%s', source_class.relnamespace::regnamespace, move_row.id);
  IF destination ? 'server' THEN
    PERFORM pgpartition.create_foreign_target(move_row, name);
  ELSE
    EXECUTE format(
      'CREATE TABLE %s (LIKE %s INCLUDING ALL EXCLUDING INDEXES EXCLUDING IDENTITY)
       %s TABLESPACE %I',
      name,
      source,
      -- With no options this is NULL, which format() leaves out.
      'WITH (' || nullif(
        array_to_string(
          source_class.reloptions || ARRAY(
            SELECT 'toast.' || unnest(reloptions)
            FROM pg_class
            WHERE oid = source_class.reltoastrelid),
          ', '),
        '') || ')',
      destination->>'tablespace');
  END IF;
  -- This spares ATTACH its scan.
  EXECUTE format(
    'ALTER TABLE %s ADD CONSTRAINT pgpartition_bound CHECK (%s)',
    name, coalesce(pg_get_partition_constraintdef(source), 'true'));

  EXECUTE format('CREATE TABLE %s_log (sign integer, entry text)', name);
  UPDATE pgpartition.move
  SET target = name::regclass, log = (name || '_log')::regclass
  WHERE id = move_row.id
  RETURNING * INTO move_row;
  PERFORM pgpartition.inherit(move_row.target, root), pgpartition.follow_move(move_row, false);
  EXECUTE format(
    'ALTER TABLE %1$s OWNER TO %2$s;
     ALTER FUNCTION %1$s OWNER TO %2$s;
     REVOKE ALL ON FUNCTION %1$s FROM PUBLIC',
    move_row.log, source_class.relowner::regrole);
END $$;

-- One statement copies the rows and forgets the writes that its snapshot has seen.
CREATE OR REPLACE FUNCTION pgpartition.fill_move(source regclass) RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  move_row pgpartition.move := pgpartition.claim_move(source);
BEGIN
  IF NOT move_row.filled THEN
    PERFORM pgpartition.create_remote_table(move_row.target);
    EXECUTE format(
      'WITH seen AS (%1$s) INSERT INTO %2$s (%3$s) SELECT %3$s FROM %4$s',
      pgpartition.deletion_from(move_row.log),
      move_row.target, pgpartition.column_list(source), source);
    UPDATE pgpartition.move
    SET filled = true
    WHERE id = move_row.id;
  END IF;
END $$;

-- Gives the target each index that it lacks. A local one is named for the oid of the source's.
CREATE OR REPLACE FUNCTION pgpartition.index_move(source regclass) RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET default_tablespace = ''
AS $$
DECLARE
  move_row pgpartition.move := pgpartition.claim_move(source);
  remote pgpartition.remote_table := (
    SELECT recorded
    FROM pgpartition.remote_table recorded
    WHERE recorded.relation = move_row.target);
  wanted record;
BEGIN
  PERFORM set_config('default_tablespace', coalesce(move_row.destination->>'tablespace', ''), true);
  FOR wanted IN
    SELECT
      'pgpartition_index_' || source_index.oid AS name,
      source_index.oid,
      source_index.relnamespace,
      CASE WHEN indisunique THEN 'UNIQUE' END AS kind,
      substr(
        pg_get_indexdef(source_index.oid),
        length(format(
          'CREATE %sINDEX %I ON %s ',
          CASE WHEN indisunique THEN 'UNIQUE ' END, source_index.relname, source))) AS definition,
      (SELECT pg_get_constraintdef(oid)
       FROM pg_constraint
       WHERE conrelid = source AND conindid = source_index.oid AND contype <> 'f') AS behind
    FROM pg_index
    JOIN pg_class source_index ON source_index.oid = indexrelid
    WHERE indrelid = source AND indisvalid
  LOOP
    IF remote.server IS NOT NULL THEN
      PERFORM pgpartition.run_remotely(remote.server, format(
        'CREATE %s INDEX IF NOT EXISTS %I ON %I.%I %s',
        wanted.kind, pgpartition.fit_name(concat(remote.table_name, '_', wanted.oid)),
        remote.schema_name, remote.table_name, wanted.definition));
    ELSIF to_regclass(format('%s.%s', wanted.relnamespace::regnamespace, wanted.name)) IS NULL THEN
      EXECUTE coalesce(
        format('ALTER TABLE %s ADD CONSTRAINT %s ', move_row.target, wanted.name) || wanted.behind,
        format(
          'CREATE %s INDEX %s ON %s %s',
          wanted.kind, wanted.name, move_row.target, wanted.definition));
    END IF;
  END LOOP;

  PERFORM pgpartition.run_remotely(
    remote.server, format('ANALYZE %I.%I', remote.schema_name, remote.table_name))
  WHERE remote.server IS NOT NULL;
  EXECUTE format('ANALYZE %s', move_row.target);
END $$;

-- A row that lingered in the copy would stop the one that it refers to from being deleted, so the
-- copy follows each write at once from here on.
CREATE OR REPLACE FUNCTION pgpartition.key_move(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  move_row pgpartition.move := pgpartition.claim_move(source);
BEGIN
  PERFORM pgpartition.catch_up_move(source), pgpartition.follow_move(move_row, true);
  PERFORM pgpartition.stage_foreign_key(
    move_row.target,
    foreign_key.conname,
    regexp_replace(pg_get_constraintdef(foreign_key.oid), ' NOT VALID$', ''))
  FROM pg_constraint foreign_key
  WHERE foreign_key.conrelid = source
    AND foreign_key.contype = 'f'
    AND NOT EXISTS (
      SELECT
      FROM pg_constraint whole
      WHERE whole.oid = foreign_key.conparentid AND whole.conrelid = source);
END $$;

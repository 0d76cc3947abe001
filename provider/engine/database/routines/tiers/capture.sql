-- Follows the writes to a partition that is being moved. Each row that comes or goes is logged as
-- text, so no key is needed.

-- The statement that adds to the target, or takes from it, the row whose text is $1.
CREATE OR REPLACE FUNCTION pgpartition.change_sql(move_row pgpartition.move, adds boolean)
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format(
    CASE
      WHEN adds THEN 'INSERT INTO %1$s (%2$s) SELECT %2$s FROM CAST($1 AS %3$s) r'
      ELSE
        '%5$s
         WHERE ctid = (SELECT ctid
                       FROM %1$s t
                       WHERE %4$s ROW(%2$s)::text = (SELECT ROW(%2$s)::text FROM CAST($1 AS %3$s) r)
                       LIMIT 1)'
    END,
    move_row.target,
    pgpartition.column_list(move_row.source),
    move_row.source,
    -- These let an index find it.
    (SELECT string_agg(
       format('t.%1$I = (SELECT (CAST($1 AS %2$s)).%1$I) AND ', attname, move_row.source), '')
     FROM pg_attribute
     JOIN pg_type column_type ON column_type.oid = atttypid
     WHERE attrelid = move_row.source
       AND attnotnull
       AND attgenerated = ''
       AND typnamespace = 'pg_catalog'::regnamespace
       AND attnum IN (
         SELECT unnest((indkey::int2[])[0:indnkeyatts - 1])
         FROM pg_index
         JOIN pg_class source_index ON source_index.oid = indexrelid
         JOIN pg_am access_method ON access_method.oid = source_index.relam
         WHERE indrelid = move_row.source AND amname = 'btree')),
    pgpartition.deletion_from(move_row.target))
$$;

-- With `mirror`, each write is also made in the target at once, and is logged only if that fails.
-- The trigger runs as the application's role, hence SECURITY DEFINER, beside the partition.
CREATE OR REPLACE FUNCTION pgpartition.follow_move(move_row pgpartition.move, mirror boolean)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format(
    $function$CREATE OR REPLACE FUNCTION %s() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
\i exact-text.sql
    AS %L$function$,
    -- The function has the name of its log.
    move_row.log,
    concat(
      'DECLARE gone bigint; BEGIN ',
      CASE WHEN mirror THEN format(
        $mirror$
        BEGIN
          IF TG_OP <> 'INSERT' THEN
            EXECUTE %L
            USING OLD::text;
            GET DIAGNOSTICS gone = ROW_COUNT;
            IF gone = 0 THEN
              RAISE no_data_found;
            END IF;
          END IF;
          IF TG_OP <> 'DELETE' THEN
            EXECUTE %L
            USING NEW::text;
          END IF;
          RETURN NULL;
        EXCEPTION WHEN OTHERS THEN
          NULL;
        END;$mirror$,
        pgpartition.change_sql(move_row, false), pgpartition.change_sql(move_row, true))
      END,
      format(
        $log$
          IF TG_OP <> 'INSERT' THEN
            INSERT INTO %1$s VALUES (-1, OLD::text);
          END IF;
          IF TG_OP <> 'DELETE' THEN
            INSERT INTO %1$s VALUES (1, NEW::text);
          END IF;
          RETURN NULL;
        END$log$,
        move_row.log)));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.capture_move(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format(
    'CREATE TRIGGER pgpartition_capture_move AFTER INSERT OR UPDATE OR DELETE ON %1$s
       FOR EACH ROW EXECUTE FUNCTION %2$s();
     ALTER TABLE %1$s ENABLE ALWAYS TRIGGER pgpartition_capture_move',
    source, (pgpartition.claim_move(source)).log);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.catch_up_move(source regclass) RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  move_row pgpartition.move := pgpartition.claim_move(source);
  adding text := pgpartition.change_sql(move_row, true);
  taking text := pgpartition.change_sql(move_row, false);
  entry text;
  net bigint;
  changed bigint;
BEGIN
  -- Rows go before others come, so that no unique index objects.
  FOR entry, net IN
    EXECUTE format(
      'WITH entries AS (%s RETURNING *)
       SELECT entry, net
       FROM (SELECT entry, sum(sign) AS net FROM entries GROUP BY entry) sums,
         generate_series(1, abs(net))
       ORDER BY net',
      pgpartition.deletion_from(move_row.log))
  LOOP
    EXECUTE CASE WHEN net > 0 THEN adding ELSE taking END
    USING entry;
    GET DIAGNOSTICS changed = ROW_COUNT;
    IF changed <> 1 THEN
      RAISE 'the copy of % no longer matches it: %', source,
        CASE
          WHEN net > 0 THEN 'a new row did not reach the copy'
          ELSE 'a row that was updated or deleted is missing from the copy'
        END
        USING ERRCODE = :'refused',
          HINT = 'The partition stays where it is, and a later run copies it again.';
    END IF;
  END LOOP;
END $$;

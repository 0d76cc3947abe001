-- A shard cannot log its rows to the coordinator. So while a distributed partition is copied, each
-- transaction that writes to it adds a row to a tally, which lies beside that shard. A longer tally
-- voids the proof, and the partition is copied again.

CREATE OR REPLACE FUNCTION pgpartition.tally_of(job pgpartition.rewrite) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT pg_catalog.format('%I.pgpartition_tally_%s', job.schema_name, job.name)
$$;

CREATE OR REPLACE FUNCTION pgpartition.create_tally(job pgpartition.rewrite, root regclass)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  tally text := pgpartition.tally_of(job);
BEGIN
  -- The rebalancer moves no shard online that lacks a replica identity.
  PERFORM pgpartition.run(format(
    'CREATE TABLE %1$s AS SELECT (NULL::%2$s).%3$s WITH NO DATA;
     ALTER TABLE %1$s REPLICA IDENTITY FULL',
    tally, root, pgpartition.distribution_column(root)));
  PERFORM
    pgpartition.restrict_access(tally::regclass, root),
    pgpartition.distribute_like(tally::regclass, root);
END $$;

-- What the capture's function does, on a worker.
CREATE OR REPLACE FUNCTION pgpartition.tallying_sql(job pgpartition.rewrite) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format(
    $body$
    IF current_setting('pgpartition.tallied_' || TG_RELID, true) IS DISTINCT FROM 'on' THEN
      EXECUTE format(
        'INSERT INTO %%s_%%s VALUES ($1)',
        %1$L, get_shard_id_for_distribution_column(%1$L, %2$s))
      USING %2$s;
      PERFORM set_config('pgpartition.tallied_' || TG_RELID, 'on', true);
    END IF;$body$,
    pgpartition.tally_of(job),
    format('coalesce(NEW.%1$s, OLD.%1$s)', pgpartition.distribution_column(job.sources[1])))
$$;

CREATE OR REPLACE FUNCTION pgpartition.tally_length(job pgpartition.rewrite) RETURNS text
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.value_of('SELECT count(*) FROM ' || pgpartition.tally_of(job), job.parent)
  WHERE job.handover = 'tally'
$$;

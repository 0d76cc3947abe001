CREATE OR REPLACE FUNCTION pgpartition.lock_budget_of(m pgpartition.managed_table) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  SELECT greatest(1, floor(0.7 * coalesce(m.spec->>'lockTimeoutMs', m.policy->>'lockTimeoutMs', '50')::numeric))
$$;

-- The milliseconds that PostgreSQL takes to look for what refers to one row of a table: it reads
-- the whole of each referring table that has no index for that. The rate is that of plan/pause.ts.
CREATE OR REPLACE FUNCTION pgpartition.referrer_scan_ms(source regclass) RETURNS numeric
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT coalesce(sum(pg_relation_size(leaf)), 0) / 400000
    FROM pgpartition.keys_referring_to(source) foreign_key,
         pgpartition.family(foreign_key.conrelid) leaf
   WHERE NOT EXISTS (
     SELECT FROM pg_index
       JOIN pg_attribute indexed ON (indexed.attrelid, indexed.attnum) = (indrelid, indkey[0])
       JOIN pg_attribute referring
         ON (referring.attrelid, referring.attname) = (foreign_key.conrelid, indexed.attname)
      WHERE indrelid = leaf AND indisvalid AND indpred IS NULL
        AND referring.attnum = ANY (foreign_key.conkey))
$$;

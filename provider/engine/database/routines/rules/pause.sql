-- Estimates of work under a lock. Nothing can cancel a statement of the keeper, so they alone keep
-- it within the lock budget.

-- DDL on each shard of a distributed table takes longer than the usual budget.
CREATE OR REPLACE FUNCTION pgpartition.lock_budget_of(managed pgpartition.managed_table)
RETURNS numeric
LANGUAGE sql STABLE AS $$
  SELECT greatest(1, floor(0.7 * greatest(
    coalesce(managed.spec->>'lockTimeoutMs', managed.policy->>'lockTimeoutMs', '50')::numeric,
    CASE WHEN pgpartition.is_distributed(managed.relation) THEN 1000 END)))
$$;

CREATE OR REPLACE FUNCTION pgpartition.scan_ms(bytes numeric) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$ SELECT bytes / 400000 $$;

-- The milliseconds that PostgreSQL takes to look for what refers to one row of a table: it reads
-- the whole of each referring table that has no index for that.
CREATE OR REPLACE FUNCTION pgpartition.referrer_scan_ms(source regclass) RETURNS numeric
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.scan_ms(coalesce(sum(pg_relation_size(leaf)), 0))
  FROM pgpartition.keys_referring_to(source) foreign_key,
    pgpartition.family(foreign_key.conrelid) leaf
  WHERE NOT EXISTS (
    SELECT FROM pg_index
    JOIN pg_attribute indexed ON (indexed.attrelid, indexed.attnum) = (indrelid, indkey[0])
    JOIN pg_attribute referring
      ON (referring.attrelid, referring.attname) = (foreign_key.conrelid, indexed.attname)
    WHERE indrelid = leaf
      AND indisvalid
      AND indpred IS NULL
      AND referring.attnum = ANY (foreign_key.conkey))
$$;

-- To move rows of the table `root`. `referrers_ms` is what referrer_scan_ms says of their source.
CREATE OR REPLACE FUNCTION pgpartition.move_ms(moved numeric, root regclass, referrers_ms numeric)
RETURNS numeric
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF coalesce(moved, 0) = 0 THEN
    RETURN 0;
  END IF;
  RETURN 4 + 3 * referrers_ms + moved * (
    0.003 * (1 + (SELECT count(*) FROM pg_index WHERE indrelid = root))
    + 0.012 * pgpartition.foreign_key_count(root)
    + referrers_ms);
END $$;

-- Whether reading a default partition takes so much of the budget that a fence is worth its steps.
CREATE OR REPLACE FUNCTION pgpartition.is_worth_fencing(scan_ms numeric, budget_ms numeric)
RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT scan_ms > budget_ms / 4 $$;

-- The longest that a fence is expected to stand.
CREATE OR REPLACE FUNCTION pgpartition.fence_lifetime_ms(scan_ms numeric) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$ SELECT 2000 + 5 * scan_ms $$;

-- How many partitions one swap has time for: those that leave, those that come, and all below them.
CREATE OR REPLACE FUNCTION pgpartition.tables_per_swap(root regclass, budget_ms numeric)
RETURNS integer
LANGUAGE sql STABLE AS $$
  SELECT least(200, floor((budget_ms - 8) / (
    1
      + 0.08 * (SELECT count(*) FROM pg_catalog.pg_index WHERE indrelid = root)
      + 0.6 * pgpartition.foreign_key_count(root))))
$$;

-- Steps that an earlier release has planned wait here, and then find their plan stale.
LOCK TABLE pgpartition.managed_table;
UPDATE pgpartition.managed_table SET revision = revision + 1;

DROP FUNCTION IF EXISTS pgpartition.claim_key;

DROP FUNCTION IF EXISTS pgpartition.level_at, pgpartition.record_expiry, pgpartition.retention_of;

ALTER TABLE pgpartition.managed_table
  -- A declaration has changed since each level's tightened_cutoff was noted.
  ADD cutoffs_owed boolean NOT NULL DEFAULT false,
  -- When a cutoff last moved much further than it usually does.
  ADD jumped_at timestamptz,
  -- The clock at the last pass, and the microseconds by which it usually moves between two.
  ADD clock_seen timestamptz,
  ADD clock_stride numeric NOT NULL DEFAULT 0;

UPDATE pgpartition.managed_table SET clock_seen = coalesce(maintained_at, now());

-- What else moves a cutoff: the highest key of a level, and the bytes of a table.
CREATE TABLE pgpartition.pace (
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  relation regclass NOT NULL,
  gauge text NOT NULL CHECK (gauge IN ('key', 'size')),
  reading numeric NOT NULL,
  -- How far it usually moves in a pass, and how far it may before that is a jump.
  stride numeric NOT NULL,
  allowance numeric NOT NULL,
  noted_at timestamptz NOT NULL,
  PRIMARY KEY (table_id, relation, gauge)
);

ALTER TABLE pgpartition.expired_partition
  -- Its own name for the key. Empty if an earlier release detached it from a table that has gone.
  ADD key_column name,
  -- PostgreSQL was enforcing the bound when it was recorded.
  ADD bound_is_proven boolean NOT NULL DEFAULT false,
  ADD jumped boolean NOT NULL DEFAULT false;

UPDATE pgpartition.expired_partition
   SET key_column = (
     SELECT own.attname
       FROM pg_partitioned_table
       JOIN pg_attribute above ON (above.attrelid, above.attnum) = (partrelid, partattrs[0])
       JOIN pg_attribute own ON (own.attrelid, own.attname) = (relation, above.attname)
      WHERE partrelid = parent);

CREATE TABLE pgpartition.migration (
  version integer PRIMARY KEY,
  applied_at timestamptz NOT NULL DEFAULT now()
);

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
  -- Columns, indexes and constraints that were there at adoption and have never been declared.
  undeclared text[] NOT NULL DEFAULT '{}',
  -- The layout has changed, and empty future partitions are still those of the old one.
  relayout boolean NOT NULL DEFAULT false,
  maintained_at timestamptz,
  UNIQUE (schema_name, table_name)
);

-- A table, or a partition of it, that has partitions below it. Keys in numeric columns
-- are integers, or microseconds since 1970 for a time key.
CREATE TABLE pgpartition.level (
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  relation regclass NOT NULL,
  -- For a list partition: the name that it is declared under, by which overrides find it.
  label text,
  -- Gaps are filled from here on. Partitions below it were made for stray rows.
  covered_from numeric,
  -- Partitions have been made up to here: a hole below it is drift, not routine work.
  covered_until numeric,
  -- Retention has dropped partitions up to here: they are never made again.
  expired_until numeric,
  -- The cutoff when the policy was last tightened: the undo window covers all below it.
  tightened_cutoff numeric,
  -- The highest integer key when partitions were last made, which gives the write rate.
  last_present numeric,
  -- What targetSize last chose, as an interval of the spec.
  chosen_interval jsonb,
  PRIMARY KEY (table_id, relation)
);

-- Written before a partition is detached, and kept for as long as it stays so.
CREATE TABLE pgpartition.expired_partition (
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  schema_name text NOT NULL,
  partition_name text NOT NULL,
  -- A table is dropped only if both its name and this still match.
  relation regclass NOT NULL,
  -- What it was a partition of.
  parent regclass NOT NULL,
  key_type text NOT NULL,
  bound text NOT NULL,
  action text NOT NULL CHECK (action IN ('drop', 'detach')),
  -- True when a new or tightened policy expired it, so that the undo window applies.
  undoable boolean NOT NULL,
  expired_at timestamptz NOT NULL DEFAULT now(),
  restoring boolean NOT NULL DEFAULT false,
  -- How far the default partition has been searched for late rows of its range.
  swept_to tid,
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
  rows_moved bigint,
  started_at timestamptz NOT NULL,
  finished_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  error text
);
CREATE INDEX ON pgpartition.journal_step (run_id);

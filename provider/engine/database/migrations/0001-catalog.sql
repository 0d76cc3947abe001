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
  created_at timestamptz NOT NULL DEFAULT now(),
  -- When maintenance last left it in order.
  maintained_at timestamptz,
  analyzed_at timestamptz,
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
  -- Where it was before it moved to the archive's schema.
  home_schema text,
  PRIMARY KEY (table_id, schema_name, partition_name)
);

-- An export of a detached table. The row is written first, and outlives the table.
CREATE TABLE pgpartition.archive (
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  id uuid NOT NULL,
  partition_name text NOT NULL,
  -- The policy's archive at the time, and the folder below it.
  place jsonb NOT NULL,
  folder text NOT NULL,
  -- The table and a hash of its rows, until it is dropped.
  relation regclass,
  fingerprint text,
  -- Empty until the export has been read back.
  manifest jsonb,
  created_at timestamptz NOT NULL DEFAULT now(),
  -- The same for archives that were loaded into one table.
  restored_at timestamptz,
  PRIMARY KEY (table_id, id)
);

-- What `pgpartition restore` has brought back. It counts as a hold.
CREATE TABLE pgpartition.restored_range (
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  parent regclass NOT NULL,
  low numeric NOT NULL,
  high numeric NOT NULL,
  kept_until timestamptz NOT NULL,
  PRIMARY KEY (table_id, parent, low)
);

-- A partition on its way to another tier.
CREATE TABLE pgpartition.move (
  id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  source regclass NOT NULL UNIQUE,
  destination jsonb NOT NULL,
  target regclass,
  -- The rows that have come and gone since the copy.
  log regclass,
  source_file oid NOT NULL,
  source_columns text NOT NULL,
  filled boolean NOT NULL DEFAULT false
);

-- A table that a tier has made on another server. No other is ever dropped there.
CREATE TABLE pgpartition.remote_table (
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  server name NOT NULL,
  schema_name text NOT NULL,
  table_name text NOT NULL,
  -- Its foreign table. Empty once we have dropped that, when the remote drop is owed.
  relation regclass,
  PRIMARY KEY (server, schema_name, table_name)
);

CREATE TABLE pgpartition.rollup (
  id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  holder text NOT NULL UNIQUE,
  target regclass NOT NULL UNIQUE,
  spec jsonb NOT NULL
);

CREATE INDEX ON pgpartition.rollup (table_id);

-- What a rollup last saw of a partition. A level goes by its name, or '' for the table itself.
CREATE TABLE pgpartition.rollup_member (
  rollup_id integer NOT NULL REFERENCES pgpartition.rollup ON DELETE CASCADE,
  level text NOT NULL,
  span numrange NOT NULL,
  scope text NOT NULL,
  buckets numrange,
  signature text,
  -- The sealed buckets that already count its rows.
  counted nummultirange NOT NULL DEFAULT '{}',
  PRIMARY KEY (rollup_id, level, span)
);

-- Buckets of which some rows are gone, so that they can never be computed again.
CREATE TABLE pgpartition.rollup_seal (
  rollup_id integer NOT NULL REFERENCES pgpartition.rollup ON DELETE CASCADE,
  scope text NOT NULL,
  buckets nummultirange NOT NULL,
  PRIMARY KEY (rollup_id, scope)
);

-- A partition that a rollup reads. `scope` is its level where the groups tell the levels apart, and
-- `condition` then picks that level's rows of the target.
CREATE TYPE pgpartition.rollup_source AS (
  relation regclass, level text, scope text, condition text, span numrange,
  key_column name, key_type text, for_good boolean
);

CREATE TABLE pgpartition.journal_run (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  table_id integer REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  -- For a run of a task, in place of a table: its name, or else its group.
  task text,
  runner text NOT NULL,
  role_name text NOT NULL DEFAULT current_user,
  started_at timestamptz NOT NULL DEFAULT now(),
  -- These stay empty while a run is under way, and for good if it was killed.
  finished_at timestamptz,
  outcome text CHECK (outcome IN ('succeeded', 'failed', 'blocked', 'skipped')),
  error text
);
CREATE INDEX ON pgpartition.journal_run (table_id, id);
CREATE INDEX ON pgpartition.journal_run (task, id) WHERE task IS NOT NULL;
CREATE INDEX ON pgpartition.journal_run (started_at);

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

-- A table on its way to another layout. `source` is the one in use, and `target` the one that is
-- being made; after a swap that keeps the original, the same row has them the other way round.
CREATE TABLE pgpartition.conversion (
  table_id integer PRIMARY KEY REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  method text NOT NULL CHECK (method IN ('attach', 'copy')),
  phase text NOT NULL CHECK (phase IN ('preparing', 'copying', 'indexing', 'mirroring', 'swapped', 'keeping')),
  -- A hash of what it is being converted to. Another declaration starts it afresh.
  signature text NOT NULL,
  source regclass NOT NULL,
  target regclass,
  -- The keys of the rows that have changed since they were copied.
  log regclass,
  source_columns text NOT NULL,
  -- The source's files when the contents were last found equal.
  verified_files oid[],
  -- Foreign keys that the swap added unvalidated, partition by partition.
  owed_keys jsonb NOT NULL DEFAULT '[]',
  started_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE pgpartition.conversion_batch (
  table_id integer NOT NULL REFERENCES pgpartition.conversion ON DELETE CASCADE,
  leaf regclass NOT NULL,
  file oid NOT NULL,
  first_block bigint NOT NULL,
  blocks integer NOT NULL,
  rows_copied bigint,
  started_at timestamptz,
  finished_at timestamptz,
  PRIMARY KEY (table_id, leaf, first_block)
);
CREATE INDEX ON pgpartition.conversion_batch (table_id, first_block) WHERE finished_at IS NULL;

-- A MaintenanceSchedule. Stack and name find it again when a deployment was killed before Pulumi
-- could record its holder.
CREATE TABLE pgpartition.schedule (
  stack text NOT NULL,
  name text NOT NULL,
  holder text NOT NULL UNIQUE,
  spec jsonb NOT NULL,
  longest_gap interval NOT NULL,
  -- For workers: when the next pass is due, and until when one of them has claimed it.
  next_run_at timestamptz NOT NULL DEFAULT now(),
  claimed_until timestamptz,
  PRIMARY KEY (stack, name)
);

-- A SqlTask. Its runs are the rows of task with its holder.
CREATE TABLE pgpartition.declared_task (
  stack text NOT NULL,
  name text NOT NULL,
  holder text NOT NULL UNIQUE,
  spec jsonb NOT NULL,
  PRIMARY KEY (stack, name)
);

CREATE TABLE pgpartition.task (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  input text NOT NULL,
  plan timestamptz NOT NULL DEFAULT now() CHECK (isfinite(plan)),
  name text,
  -- The task that queued this one, or the run before it of one that repeats.
  parent bigint DEFAULT nullif(current_setting('pgpartition.task', true), '')::bigint,
  repeat interval CONSTRAINT repeat_is_a_second_or_more CHECK (repeat >= interval '1 second'),
  cron text CONSTRAINT repeat_or_cron CHECK (cron IS NULL OR repeat IS NULL),
  drift boolean NOT NULL DEFAULT false,
  timeout interval CHECK (timeout > interval '0' AND timeout <= interval '24 days'),
  expires_after interval CHECK (expires_after > interval '0'),
  "group" text NOT NULL DEFAULT 'default',
  concurrency integer NOT NULL DEFAULT 1 CHECK (concurrency >= 1),
  priority integer NOT NULL DEFAULT 0,
  pause interval NOT NULL DEFAULT '0',
  delete_silent boolean NOT NULL DEFAULT false,
  remote text,
  state text NOT NULL DEFAULT 'planned'
    CHECK (state IN ('planned', 'running', 'done', 'failed', 'cancelled', 'expired')),
  attempts integer NOT NULL DEFAULT 0,
  start timestamptz,
  stop timestamptz,
  output text,
  error text,
  holder text REFERENCES pgpartition.declared_task (holder) ON UPDATE CASCADE ON DELETE SET NULL
);
CREATE INDEX ON pgpartition.task (priority DESC, plan, id) WHERE state = 'planned';
CREATE INDEX ON pgpartition.task ("group") WHERE state = 'running';
CREATE INDEX ON pgpartition.task (holder) WHERE holder IS NOT NULL;
CREATE INDEX ON pgpartition.task (coalesce(stop, plan));

-- When a task of each group last started or stopped, for pauses.
CREATE TABLE pgpartition.task_group (
  name text PRIMARY KEY,
  active_at timestamptz NOT NULL
);

-- What the keeper's routines pass to each other.
CREATE TYPE pgpartition.key_range AS (low numeric, high numeric, relation regclass, state text, bound text);

CREATE TYPE pgpartition.keeper_level AS (
  relation regclass,
  depth integer,
  -- Empty when none is declared, or this is history from another layout.
  layout jsonb,
  -- These are empty unless it is cut into time or integer ranges.
  key_column name,
  key_type text,
  ranges pgpartition.key_range[],
  default_partition regclass,
  -- The keys that the levels above let through, as [low, high] by column.
  reach jsonb,
  labels text[],
  state pgpartition.level
);

CREATE TYPE pgpartition.keeper_step AS (
  kind text,
  summary text,
  subject text,
  preparation text[],
  -- Each as LOCK TABLE takes it, without the mode, which is ACCESS EXCLUSIVE.
  locked text[],
  statements text[]
);

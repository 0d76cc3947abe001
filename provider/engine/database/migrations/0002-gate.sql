-- Steps that an earlier release has planned wait here, and then find their plan stale.
LOCK TABLE pgpartition.managed_table;
UPDATE pgpartition.managed_table
SET revision = revision + 1;

-- CREATE OR REPLACE can change neither a parameter's name nor a result, so these routines step
-- aside. A running pass may be inside one, so pgpartition.drop_superseded drops them later.
SET LOCAL search_path = pg_catalog, pg_temp;
DO $$
DECLARE
  signature text;
  routine regprocedure;
  statements text := '';
  own_types text := (
    SELECT '(?<=[( ])(' || string_agg(typname, '|') || ')\M'
    FROM pg_type
    WHERE typnamespace = 'pgpartition'::regnamespace);
BEGIN
  FOREACH signature IN ARRAY ARRAY[
    'add_remote_columns(regclass)',
    'analysis_is_due(managed_table)',
    'assert_copied(regclass)',
    'assert_detached(regclass)',
    'assert_no_old_snapshot()',
    'assert_same_columns(conversion)',
    'attached(keeper_level)',
    'begin_move(regclass, jsonb)',
    'bucket_sql(text, numeric)',
    'buckets_of(rollup, rollup_source)',
    'build_partition(managed_table, keeper_level, text, text, numrange, boolean, numeric)',
    'capture_move(regclass)',
    'capture_name(conversion, text)',
    'catch_up(regclass)',
    'catch_up_move(regclass)',
    'change_signature(regclass)',
    'change_sql(move, boolean)',
    'check_level(managed_table, keeper_level, keeper_level[], numeric, interval)',
    'check_table(managed_table)',
    'claim_key(regclass)',
    'claim_move(regclass)',
    'columns_not_remote(integer)',
    'compare_contents(regclass)',
    'compare_move(regclass)',
    'conversion_of(regclass)',
    'copy_batch(regclass)',
    'create_foreign_target(move, text)',
    'create_remote_table(regclass)',
    'creation_steps(managed_table, keeper_level, keeper_level[], numeric, text[])',
    'describe_holders(managed_table)',
    'drop_foreign_keys(regclass)',
    'drop_keys_to_partitioned_tables(regclass)',
    'drop_step(managed_table, expired_partition, text[])',
    'drop_time(managed_table, expired_partition)',
    'due_ranges(keeper_level, jsonb, numeric, numeric, numeric, numeric, nummultirange)',
    'expiry_steps(managed_table, keeper_level, keeper_level[], numeric, text[])',
    'fallback_grid(keeper_level)',
    'files_of(regclass)',
    'fill_move(regclass)',
    'finish_copy(regclass)',
    'finish_move(regclass)',
    'follow_move(move, boolean)',
    'for_columns(conversion, regclass, text, text)',
    'free_name(managed_table, regclass, jsonb, text[])',
    'gaps_in(numeric, numeric, key_range[])',
    'hand_over_sequences(regclass, regclass)',
    'highest_keys(keeper_level)',
    'index_move(regclass)',
    'inheritance_gaps(oid[], oid[])',
    'inheritance_suspects(oid[], oid[])',
    'is_behind(rollup, rollup_source)',
    'is_managed(managed_table)',
    'keep_table(integer, timestamptz, integer, bigint, text[], text)',
    'keeper_steps(managed_table, numeric)',
    'key_move(regclass)',
    'key_path(conversion)',
    'layouts_of(managed_table)',
    'leaves_whole(managed_table, keeper_level, keeper_level[], numeric)',
    'level_at(managed_table, regclass, keeper_level, key_range)',
    'levels_from(managed_table, keeper_level)',
    'levels_of(managed_table)',
    'lock_budget_of(managed_table)',
    'look_ahead(managed_table, keeper_level, numeric)',
    'mark_counted(regclass, regclass)',
    'mark_maintained(integer[])',
    'must_stay(managed_table, regclass)',
    'next_interval(keeper_level, numeric)',
    'note_level_sql(keeper_level, integer, jsonb)',
    'origin_of(keeper_level, jsonb, numeric, numeric)',
    'outer_bounds(managed_table)',
    'outer_key(rollup_source, text, numrange, text)',
    'picked_rows()',
    'plan_batches(regclass)',
    'range_sql(keeper_level, numrange)',
    'reach_of(keeper_level)',
    'record_expiry(integer, regclass, regclass, text, text, boolean)',
    'relation_of(managed_table)',
    'release_remote_tables(regclass)',
    'remote_column_sql(pg_attribute)',
    'retention_of(managed_table, keeper_level, keeper_level[], numeric)',
    'roll_up(regclass, regclass, boolean)',
    'roll_up_source(rollup, rollup_source[], rollup_source, boolean)',
    'roll_up_sql(managed_table, text, boolean)',
    'rollup_grid(rollup, text)',
    'rollup_sources(rollup)',
    'rollups_of(regclass)',
    'rows_sql(regclass, rollup_source[])',
    'seal(rollup, rollup_source[], text, nummultirange)',
    'seal_vanished(rollup, rollup_source[])',
    'sealed(rollup, text)',
    'set_capture(regclass, boolean)',
    'settled_tables(integer[], timestamptz)',
    'start_capture(regclass, text[], boolean)',
    'state_of(expired_partition)',
    'stray_ranges(keeper_level, jsonb, numrange[], numrange[])',
    'suspend_rules(regclass)',
    'to_roll_up(regclass)',
    'try_plan(managed_table, timestamptz)',
    'try_step(managed_table, keeper_step, bigint, integer)',
    'unbroken_cover(oid, text)',
    'unit_of(text)',
    'waiting_rows(keeper_level, jsonb)',
    'within_sql(rollup_source, numrange)',
    'write_buckets(rollup, rollup_source[], numrange, boolean)',
    'zone_of(managed_table)'
  ] LOOP
    routine := to_regprocedure(
      'pgpartition.' || regexp_replace(signature, own_types, 'pgpartition.\1', 'g'));
    CONTINUE WHEN routine IS NULL;
    statements := concat(
      statements, format('COMMENT ON ROUTINE %s IS %L;', routine, 'Superseded by an upgrade.'));
    -- A running pass calls this one by name, and its successor has other parameters.
    CONTINUE WHEN signature ^@ 'keep_table(';
    statements := statements || format(
      'ALTER ROUTINE %s RENAME TO %I;', routine, 'superseded_' || split_part(signature, '(', 1));
  END LOOP;
  PERFORM set_config('search_path', current_setting('pgpartition.install_path'), true);
  EXECUTE statements;
END $$;

ALTER TABLE pgpartition.managed_table
  -- A declaration has changed since each level's tightened_cutoff was noted.
  ADD cutoffs_owed boolean NOT NULL DEFAULT false,
  -- When a cutoff last moved much further than it usually does.
  ADD jumped_at timestamptz,
  -- The last jump that expired nothing, but may have prepared the next.
  ADD lurched_at timestamptz,
  -- The clock at the last pass, and the microseconds by which it usually moves between two.
  ADD clock_seen timestamptz,
  ADD clock_stride numeric NOT NULL DEFAULT 0;

UPDATE pgpartition.managed_table
SET clock_seen = coalesce(maintained_at, now());

-- What else moves a cutoff: a level's highest key and its partitions, and a table's bytes.
CREATE TABLE pgpartition.pace (
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  relation regclass NOT NULL,
  gauge text NOT NULL CHECK (gauge IN ('key', 'size', 'count')),
  reading numeric NOT NULL,
  -- For a count: where the partition that it was counted back from begins.
  counted_from numeric,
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
  ADD jumped boolean NOT NULL DEFAULT false,
  -- How far expired_at has been moved on, for late rows that joined it.
  ADD postponed interval NOT NULL DEFAULT '0',
  -- What the levels above its parent let through, when all its rows were last known to belong
  -- there.
  ADD keys_above text;

UPDATE pgpartition.expired_partition
SET key_column = (
  SELECT own.attname
  FROM pg_partitioned_table
  JOIN pg_attribute above ON (above.attrelid, above.attnum) = (partrelid, partattrs[0])
  JOIN pg_attribute own ON (own.attrelid, own.attname) = (relation, above.attname)
  WHERE partrelid = parent);

-- It has no foreign key, and nothing else that could stop a write or a migration.
ALTER TABLE pgpartition.expired_partition ADD inert boolean NOT NULL DEFAULT false;

-- What an earlier release detached for good is the user's, and stays as it is.
UPDATE pgpartition.expired_partition
SET inert = true
WHERE action = 'detach' AND expired_at < now() - interval '24 hours';

-- How a table that is out of its parent stood to it, so that it can follow migrations and return.
CREATE TABLE pgpartition.held_shape (
  relation regclass PRIMARY KEY,
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  -- A dump numbers columns anew. It does not keep plain oids either, so these tell when it has.
  table_oid oid NOT NULL,
  own_oid oid NOT NULL,
  -- Its own number for each of the table's, and the highest that it had then.
  column_numbers jsonb NOT NULL,
  last_column integer NOT NULL,
  has_gained_columns boolean NOT NULL DEFAULT false,
  -- Added columns in which its rows may not have what the table's older rows got.
  doubtful_columns name[] NOT NULL DEFAULT '{}',
  -- The constraints and indexes that it had from the table, and not for itself.
  inherited name[] NOT NULL DEFAULT '{}',
  -- Those that it had for itself, and gets back.
  own_foreign_keys jsonb NOT NULL DEFAULT '[]',
  -- For each leaf, how far its rows have been searched to go back one by one.
  returned_to jsonb NOT NULL DEFAULT '{}'
);

-- Where the names leave no doubt, the tables that an earlier release holds can follow too.
INSERT INTO pgpartition.held_shape
  (relation, table_id, table_oid, own_oid, column_numbers, last_column)
SELECT
  held.relation, held.table_id, managed.relation, held.relation,
  jsonb_object_agg(live.attnum, own.attnum), max(own.attnum)
FROM pgpartition.expired_partition held
JOIN pgpartition.managed_table managed ON managed.id = held.table_id
JOIN pg_attribute own ON own.attrelid = held.relation AND own.attnum > 0 AND NOT own.attisdropped
JOIN pg_attribute live ON (live.attrelid, live.attname) = (managed.relation, own.attname)
GROUP BY held.relation, held.table_id, managed.relation
HAVING count(*) = (
  SELECT count(*)
  FROM pg_attribute
  WHERE attrelid = held.relation AND attnum > 0 AND NOT attisdropped)
ON CONFLICT DO NOTHING;

-- Rows of a managed table that are neither in it nor in an expired partition. One that is renamed
-- is the user's.
CREATE TABLE pgpartition.kept_table (
  relation regclass PRIMARY KEY,
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  schema_name text NOT NULL,
  table_name text NOT NULL,
  cause text NOT NULL CHECK (cause IN ('replaced', 'removed', 'set aside')),
  -- Why rows were set aside, or the name that a removed partition was declared under, and where.
  detail text,
  depth integer,
  kept_at timestamptz NOT NULL,
  -- The table's at the time, for when its spec has gone. Rows that were set aside are never
  -- dropped.
  undo_window jsonb
);
CREATE INDEX ON pgpartition.kept_table (table_id);

-- maxSize has dropped a range that ended here. All that is as old goes too, even if it would now
-- fit.
ALTER TABLE pgpartition.managed_table ADD size_cutoff numeric;

-- Tables that are being replaced by others with the same rows. routines/rewrite has the mechanism.
CREATE TABLE pgpartition.rewrite (
  -- Eight hex digits, which are in the names of all that it makes.
  name text PRIMARY KEY,
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  purpose text NOT NULL CHECK (purpose IN ('convert', 'drain', 'regroup', 'reshape', 'tier')),
  -- What of the declarations called for it. When that changes, it is cancelled.
  declared jsonb,
  -- What it does, in words.
  goal text NOT NULL,
  phase text NOT NULL CHECK (phase IN ('copying', 'indexing', 'mirroring', 'swapped', 'lapsed')),
  sources regclass[] NOT NULL,
  -- What the sources are partitions of. Empty where a whole table is replaced.
  parent regclass,
  -- Takes the rows: the one new table, or a parent that routes them to several.
  target regclass NOT NULL,
  -- How the last writes reach the target: by a mirror, in a quiet moment, under the swap's lock,
  -- or by another copy if a tally shows any.
  handover text NOT NULL CHECK (handover IN ('mirror', 'quiet', 'remote', 'tally')),
  -- Whether writes are logged for each statement, or for each row.
  by_statement boolean NOT NULL,
  -- Where the log and the capture's function are.
  schema_name text NOT NULL,
  log regclass,
  older_log regclass,
  -- A hash of the sources' definitions. When that changes, it starts again.
  shape text,
  -- What could change rows unseen, as it was when the target and the log last added up to the
  -- sources; and when that was found by comparing them.
  proof jsonb,
  proved_at timestamptz,
  -- Why the target is no longer kept in step.
  lapse text,
  advanced_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON pgpartition.rewrite (table_id);

-- Each table that a rewrite has made, and the name that the swap gives it.
CREATE TABLE pgpartition.rewrite_target (
  rewrite text NOT NULL REFERENCES pgpartition.rewrite ON DELETE CASCADE,
  relation regclass NOT NULL,
  schema_name text NOT NULL,
  table_name text NOT NULL,
  working_name text,
  -- For one that the swap attaches: its bound, and the same as a condition.
  bound text,
  predicate text,
  -- The tables whose own indexes, keys and settings it takes over.
  models regclass[] NOT NULL DEFAULT '{}',
  -- Unlogged only for now, so that a publication of all tables does not send its rows.
  is_hidden boolean NOT NULL DEFAULT false,
  -- Statements that wait for the end of the copy, and for the swap.
  after_copy text[] NOT NULL DEFAULT '{}',
  after_attach text[] NOT NULL DEFAULT '{}',
  PRIMARY KEY (rewrite, relation)
);

CREATE TABLE pgpartition.rewrite_batch (
  rewrite text NOT NULL REFERENCES pgpartition.rewrite ON DELETE CASCADE,
  leaf regclass NOT NULL,
  file oid NOT NULL,
  first_block bigint NOT NULL,
  blocks bigint NOT NULL,
  rows_copied bigint,
  started_at timestamptz,
  finished_at timestamptz,
  PRIMARY KEY (rewrite, leaf, first_block)
);
CREATE INDEX ON pgpartition.rewrite_batch (rewrite, first_block) WHERE finished_at IS NULL;

-- A copy that the first release has begun goes on as a rewrite. Until then `log` is still its own,
-- and so are the rows of pgpartition.move.
DROP TABLE pgpartition.conversion_batch;
ALTER TABLE pgpartition.conversion DROP verified_files;

-- What the table had as a plain one and cannot have while it is partitioned, for the way back.
ALTER TABLE pgpartition.managed_table ADD plain_form jsonb;

-- What we have given each partition, and so may take away: a mark for each grant, policy and
-- setting. queries/inheritance-gaps.sql makes them. The end of an upgrade fills in those that are
-- empty.
CREATE TABLE pgpartition.given (
  relation regclass PRIMARY KEY,
  marks text[]
);

-- The first release made each partition like its table.
INSERT INTO pgpartition.given (relation)
SELECT managed.relation
FROM pgpartition.managed_table managed
JOIN pg_partitioned_table ON partrelid = managed.relation
WHERE spec IS NOT NULL
ON CONFLICT DO NOTHING;

-- The policy's deployment has not reached its end; and it was for an earlier table of this name.
ALTER TABLE pgpartition.managed_table
  ADD policy_is_pending boolean NOT NULL DEFAULT false,
  ADD policy_is_inherited boolean NOT NULL DEFAULT false;

-- Its table may be released, and lose its own.
ALTER TABLE pgpartition.rollup ADD stack text;

UPDATE pgpartition.rollup
SET stack = (SELECT stack FROM pgpartition.managed_table WHERE id = table_id);

-- The stack that had it before takeOver.
ALTER TABLE pgpartition.managed_table ADD taken_from text;

-- The database that each stack was last deployed to. In a copy, that is another.
CREATE TABLE pgpartition.stack (
  name text PRIMARY KEY,
  database_id text
);

-- Where owners share a database, it tells whose worker runs the task.
ALTER TABLE pgpartition.task ADD queued_by name;
ALTER TABLE pgpartition.task ALTER queued_by SET DEFAULT current_user;

-- The rollups that came with the policy's deployment, each as much of a spec as it has to have.
ALTER TABLE pgpartition.managed_table ADD awaited_rollups jsonb;

-- A rollup that no resource declares has no holder, and keeps what it knows for the next.
ALTER TABLE pgpartition.rollup
  ALTER holder DROP NOT NULL,
  -- What its buckets were cut by. Empty until one of the first release has been carried over from
  -- rollup_seal and rollup_member, which are not written to any more.
  ADD basis jsonb,
  -- Its groupBy, each column in the place that it has always had.
  ADD group_columns text[];

-- Keys of which rows have left the table for good. `scope` is the condition of the list partition
-- that they were in, if any.
CREATE TABLE pgpartition.lost_keys (
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  scope text NOT NULL,
  -- The first release noted only the highest, so partitions that are still attached are left out.
  is_rough boolean NOT NULL,
  keys nummultirange NOT NULL,
  PRIMARY KEY (table_id, scope, is_rough)
);

INSERT INTO pgpartition.lost_keys
SELECT
  table_id, coalesce(pg_get_partition_constraintdef(relation), ''), true,
  nummultirange(numrange(NULL, max(expired_until)))
FROM pgpartition.level
WHERE expired_until IS NOT NULL
GROUP BY 1, 2;

-- What a rollup knows of stretches of its buckets. routines/rollups/ranges.sql has the kinds.
CREATE TABLE pgpartition.rollup_range (
  rollup_id integer NOT NULL REFERENCES pgpartition.rollup ON DELETE CASCADE,
  kind text NOT NULL,
  scope text NOT NULL,
  -- The names by which `scope` knows the groups.
  scope_columns text[],
  buckets nummultirange NOT NULL,
  PRIMARY KEY (rollup_id, kind, scope)
);

-- Buckets that may differ from the aggregates of all the rows that they ever had.
CREATE TABLE pgpartition.rollup_doubt (
  rollup_id integer NOT NULL REFERENCES pgpartition.rollup ON DELETE CASCADE,
  cause text NOT NULL,
  buckets numrange NOT NULL,
  late_rows bigint NOT NULL,
  noted_at timestamptz NOT NULL,
  PRIMARY KEY (rollup_id, cause, buckets)
);

-- Each table that has rows of a rollup's source, as it was last seen.
CREATE TABLE pgpartition.source_leaf (
  table_id integer NOT NULL REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  relation regclass NOT NULL,
  keys nummultirange NOT NULL,
  scope text NOT NULL,
  file oid,
  -- The state of our triggers on it. Empty while it lacks one.
  triggers text,
  -- The key of one of its rows. Where no trigger fired, it tells a TRUNCATE from a rewrite.
  witness text,
  -- It is detached for good or has been taken out by hand, and counts as gone.
  has_left boolean NOT NULL DEFAULT false,
  PRIMARY KEY (table_id, relation)
);

-- How the writes to a rollup's source are noticed. routines/rollups/watch.sql has the mechanism.
CREATE TABLE pgpartition.source_watch (
  table_id integer PRIMARY KEY REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  key_sql text NOT NULL,
  key_type text NOT NULL,
  -- A row is current if its key is within `radius` seconds of the clock plus `skew`.
  skew numeric,
  radius numeric,
  -- The current rows that were written before this have all been seen.
  watermark timestamptz NOT NULL,
  -- The next one, once all transactions before this one have ended.
  next_watermark timestamptz,
  next_after xid8
);

-- The application writes here, so it has no key to check. With no minute, the whole leaf counts.
CREATE TABLE pgpartition.source_write (
  table_id integer NOT NULL,
  leaf regclass NOT NULL,
  minute numeric,
  event text NOT NULL
);

ALTER TABLE pgpartition.source_write REPLICA IDENTITY FULL;
CREATE INDEX ON pgpartition.source_write (table_id);

-- A rollup with all that its SQL is made from.
CREATE TYPE pgpartition.rollup_context AS (
  id integer,
  table_id integer,
  root regclass,
  target regclass,
  spec jsonb,
  key_sql text,
  key_type text,
  grid jsonb,
  -- A bucket's label is what the target has for it. `shift` is 'wall clock' or 'instant' where that
  -- is another kind of time than the key.
  shift text,
  label_zone text,
  groups text[],
  -- The target's types, by column.
  types jsonb
);

-- Where a key is an expression, `key_column` has only the start of its text.
ALTER TYPE pgpartition.keeper_level ADD ATTRIBUTE key_expression text;


ALTER TYPE pgpartition.keeper_step
  -- The table that it makes, so that no later step of the plan chooses the same name.
  ADD ATTRIBUTE creates text,
  ADD ATTRIBUTE moves_rows boolean,
  -- A table whose writers have to wait, before `locked` are locked.
  ADD ATTRIBUTE paused text;

-- A plan has found nothing to do for a table. routines/keeper/idle-spells.sql says how long that
-- holds. Any of these rows may be deleted at any time.
CREATE TABLE pgpartition.idle_spell (
  table_id integer PRIMARY KEY REFERENCES pgpartition.managed_table ON DELETE CASCADE,
  -- A client's plan covers more than the keeper's.
  is_clients boolean NOT NULL,
  lasts tstzrange NOT NULL,
  probes jsonb NOT NULL,
  state text NOT NULL
);

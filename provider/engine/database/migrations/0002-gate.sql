-- Steps that an earlier release has planned wait here, and then find their plan stale.
LOCK TABLE pgpartition.managed_table;
UPDATE pgpartition.managed_table
SET revision = revision + 1;

-- CREATE OR REPLACE can change neither a parameter's name nor a result. So the internal routines of
-- catalog 1 step aside, and queries/finish-upgrade.sql drops them. Those that are public, or that a
-- running pass or task may be inside of, are replaced where they are.
DO $$
DECLARE
  old_routine record;
BEGIN
  FOR old_routine IN
    SELECT oid::regprocedure::text AS signature, proname
    FROM pg_proc
    WHERE pronamespace = 'pgpartition'::regnamespace
      AND proname = ANY ('{
        add_bound_check, add_remote_columns, analysis_is_due, analyze_if_due, assert_archived,
        assert_copied, assert_detachable, assert_detached, assert_empty, assert_no_old_snapshot,
        assert_same_columns, assert_unchanged, assert_unreferenced, attached, await_claim,
        begin_move, begin_step, bucket_sql, buckets_of, build_partition, cancel_move, capture_move,
        capture_name, catch_up, catch_up_move, cell_at, cells_ahead, change_signature, change_sql,
        check_level, check_runs, check_table, claim, claim_key, claim_move, column_fingerprint,
        column_list, columns_not_remote, compare_contents, compare_move, content_fingerprint,
        conversion_of, copy_batch, covered_until, create_foreign_target, create_remote_table,
        creation_steps, describe_holders, drop_foreign_keys, drop_keys_to_partitioned_tables,
        drop_remote_tables, drop_step, drop_time, due_ranges, expiry_steps, fallback_grid, family,
        files_of, fill_move, finish_copy, finish_move, fit_name, floor_to, follow_move, for_columns,
        foreign_key_count, free_name, gaps_in, hand_over_sequences, has_column, heap_bytes,
        highest_keys, highest_trusted_key, horizon_from, index_move, inherit, inheritance_gaps,
        inheritance_suspects, instant_at, interval_of, is_behind, is_expired, is_finite, is_integer,
        is_managed, is_readable, keep_table, keeper_steps, key_at, key_literal, key_move, key_of,
        key_of_moment, key_path, key_sql, key_type_of, layouts_of, leaves_whole, level_at,
        levels_from, levels_of, like_parent_sql, link_remote_columns, lock_budget_of, lock_view,
        look_ahead, mark_counted, mark_maintained, maybe_renamed, move_to_schema, must_stay,
        name_fields, names_claimed, next_interval, note_level, note_level_sql, origin_of,
        outer_bounds, outer_key, parse_bound, parse_key, pick_rows, picked_rows, plan_batches,
        prepare_partition, prune, put_rows, range_sql, reach_of, record_expiry, referrer_depth,
        refusal_to_commit, relation_of, release_remote_tables, remote_column_sql, retention_of,
        roll_up, roll_up_source, roll_up_sql, rollup_grid, rollup_sources, rollups_of, rough_width,
        rows_sql, run_all, run_remotely, seal, seal_vanished, sealed, set_capture, settled_tables,
        shift, spend_lock_budget, stage_foreign_key, start_capture, start_lock_budget, state_of,
        stop_capture, stray_ranges, suspend_rules, take_rows, task_lock, timestamp_of, to_roll_up,
        total_bytes, try_plan, try_step, unbroken_cover, unit_of, waiting_rows, wall_clock_at,
        within_sql, write_buckets, zone_of, zone_offset
      }')
  LOOP
    EXECUTE format(
      'ALTER ROUTINE %s RENAME TO %I',
      old_routine.signature, 'superseded_' || old_routine.proname);
  END LOOP;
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

-- In place of verified_files, which missed a partition that was attached.
ALTER TABLE pgpartition.conversion
  DROP verified_files,
  ADD verified_state text;

-- The state of its capture when the contents were last found equal.
ALTER TABLE pgpartition.move ADD verified_state text;

ALTER TYPE pgpartition.keeper_step
  -- The table that it makes, so that no later step of the plan chooses the same name.
  ADD ATTRIBUTE creates text,
  ADD ATTRIBUTE moves_rows boolean;

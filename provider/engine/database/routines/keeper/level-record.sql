-- What a step that makes a partition records of its level.

CREATE OR REPLACE FUNCTION pgpartition.note_level(change pgpartition.level) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO pgpartition.level
  SELECT change.*
  ON CONFLICT (table_id, relation) DO UPDATE
  SET covered_from = least(level.covered_from, excluded.covered_from),
      covered_until = greatest(level.covered_until, excluded.covered_until),
      expired_until = greatest(level.expired_until, excluded.expired_until),
      last_present = coalesce(excluded.last_present, level.last_present),
      chosen_interval = coalesce(excluded.chosen_interval, level.chosen_interval);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.note_level_sql(
  level pgpartition.keeper_level, table_id integer, change jsonb)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    'SELECT pgpartition.note_level(%L)',
    jsonb_populate_record(
      NULL::pgpartition.level,
      change || jsonb_build_object('table_id', table_id, 'relation', level.relation::oid)))
$$;

-- What a rollup knows of its buckets, by kind:
-- - dirty: their rows may have changed
-- - sealed: rows have gone, so the target is only ever added to
-- - uncounted: sealed, and a group that the target lacks may have had rows
-- - expired: sealed, since the target's own retention has taken their rows
-- - unknown: sealed before the aggregate that `scope` names was declared
-- and, until the rollup next runs:
-- - unseen: rows have gone while it was not declared
-- - history: someone else may have written them
-- - released: sealed by the first release

-- A condition that turns on more than the groups cannot tell them apart, and so holds for all.
CREATE OR REPLACE FUNCTION pgpartition.usable_scope(
  context pgpartition.rollup_context, condition text)
RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF condition <> '' THEN
    PERFORM pgpartition.run(format(
      'SELECT FROM (SELECT %s FROM %s) scoped WHERE %s LIMIT 0',
      (SELECT string_agg(quote_ident(name), ', ') FROM unnest(context.groups) name),
      context.target, condition));
  END IF;
  RETURN condition;
EXCEPTION WHEN syntax_error_or_access_rule_violation OR data_exception THEN
  RETURN '';
END $$;

CREATE OR REPLACE FUNCTION pgpartition.add_range(
  of_rollup integer, of_kind text, added nummultirange, of_scope text DEFAULT '')
RETURNS void
LANGUAGE sql AS $$
  INSERT INTO pgpartition.rollup_range AS known
  SELECT id, of_kind, of_scope, group_columns, added
  FROM pgpartition.rollup
  WHERE id = of_rollup AND added <> '{}'
  ON CONFLICT (rollup_id, kind, scope) DO UPDATE
  SET buckets = known.buckets + added
$$;

CREATE OR REPLACE FUNCTION pgpartition.remove_range(
  of_rollup integer, of_kind text, removed nummultirange)
RETURNS void
LANGUAGE sql AS $$
  UPDATE pgpartition.rollup_range
  SET buckets = buckets - removed
  WHERE (rollup_id, kind) = (of_rollup, of_kind) AND buckets && removed;

  DELETE FROM pgpartition.rollup_range
  WHERE (rollup_id, kind) = (of_rollup, of_kind) AND buckets = '{}'
$$;

-- In any scope.
CREATE OR REPLACE FUNCTION pgpartition.range_of(of_rollup integer, of_kind text)
RETURNS nummultirange
LANGUAGE sql STABLE AS $$
  SELECT coalesce(range_agg(part), '{}')
  FROM pgpartition.rollup_range, unnest(buckets) part
  WHERE (rollup_id, kind) = (of_rollup, of_kind)
$$;

-- The groups of a row are g1, g2 and so on. `names` are what `condition` calls them.
CREATE OR REPLACE FUNCTION pgpartition.in_scope_sql(condition text, names text[]) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE condition
    WHEN '' THEN 'true'
    ELSE format(
      'EXISTS (SELECT FROM (SELECT %s) scoped WHERE %s)',
      string_agg(format('g%s AS %I', place, name), ', '), condition)
  END
  FROM unnest(names) WITH ORDINALITY listed (name, place)
$$;

-- Whether a row of `within` is in a range of this kind. For 'unknown', give the aggregate.
CREATE OR REPLACE FUNCTION pgpartition.in_range_sql(
  context pgpartition.rollup_context, of_kind text, within nummultirange,
  total_name text DEFAULT NULL)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT '(' || coalesce(
    string_agg(
      format(
        'label::numeric OPERATOR(pg_catalog.<@) %L::nummultirange AND %s',
        pgpartition.labels_of(context, buckets * within),
        pgpartition.in_scope_sql(
          CASE WHEN total_name IS NULL THEN scope ELSE '' END, scope_columns)),
      ' OR '),
    'false') || ')'
  FROM pgpartition.rollup_range
  WHERE (rollup_id, kind, scope) = (context.id, of_kind, coalesce(total_name, scope))
    AND buckets && within
$$;

CREATE OR REPLACE FUNCTION pgpartition.note_doubt(
  of_rollup integer, why text, doubted nummultirange, amount bigint DEFAULT 0)
RETURNS void
LANGUAGE sql AS $$
  INSERT INTO pgpartition.rollup_doubt AS known
  SELECT of_rollup, why, part, amount, now()
  FROM unnest(doubted) part
  ON CONFLICT (rollup_id, cause, buckets) DO UPDATE
  SET late_rows = known.late_rows + amount, noted_at = now()
$$;

CREATE OR REPLACE FUNCTION pgpartition.note_lost_keys(
  source_id integer, of_scope text, lost nummultirange)
RETURNS void
LANGUAGE sql AS $$
  INSERT INTO pgpartition.lost_keys AS known
  SELECT source_id, of_scope, false, lost
  WHERE lost <> '{}'
  ON CONFLICT (table_id, scope, is_rough) DO UPDATE
  SET keys = known.keys + lost
$$;

-- What `check`, `status` and a preview say of the doubts of the last seven days.
CREATE OR REPLACE FUNCTION pgpartition.recent_doubts(source_id integer) RETURNS SETOF text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format(
    'The rollup %s is not exact in some buckets: %s. '
      'The view pgpartition.inexact_buckets has them.',
    target,
    CASE cause
      WHEN 'late rows' THEN CASE sum(late_rows)
        WHEN 0 THEN 'rows changed after others had gone, and an aggregate could not follow'
        ELSE format('an aggregate could not take in late rows, %s in all', sum(late_rows))
      END
      WHEN 'lost rows' THEN 'rows left the table without being rolled up one last time'
      WHEN 'history' THEN 'what it had there differs from the rows of the source, and was kept'
    END)
  FROM pgpartition.rollup
  JOIN pgpartition.rollup_doubt ON rollup_id = id
  WHERE table_id = source_id
    AND holder IS NOT NULL
    AND cause <> 'added aggregate'
    AND noted_at > now() - interval '7 days'
  GROUP BY target, cause
$$;

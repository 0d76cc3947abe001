-- Which of a rollup's buckets are computed when. A bucket is computed again whenever one of its
-- partitions has changed, until the first of them is dropped: from then on it is sealed.

-- The partitions that are there now have been counted in these buckets. One that comes later has
-- not.
CREATE OR REPLACE FUNCTION pgpartition.seal(
  rollup_row pgpartition.rollup, sources pgpartition.rollup_source[], of_scope text,
  sealing nummultirange)
RETURNS void
LANGUAGE sql AS $$
  INSERT INTO pgpartition.rollup_member AS seen (rollup_id, level, span, scope, counted)
  SELECT DISTINCT rollup_row.id, source_row.level, source_row.span, source_row.scope, sealing
  FROM unnest(sources) source_row
  WHERE source_row.scope = of_scope AND source_row.span && sealing
  ON CONFLICT (rollup_id, level, span) DO UPDATE
  SET counted = seen.counted + sealing;

  INSERT INTO pgpartition.rollup_seal AS sealed
  VALUES (rollup_row.id, of_scope, sealing)
  ON CONFLICT (rollup_id, scope) DO UPDATE
  SET buckets = sealed.buckets + sealing
$$;

CREATE OR REPLACE FUNCTION pgpartition.sealed(rollup_row pgpartition.rollup, of_scope text)
RETURNS nummultirange
LANGUAGE sql AS $$
  SELECT coalesce(
    (SELECT buckets
     FROM pgpartition.rollup_seal
     WHERE rollup_id = rollup_row.id AND scope = of_scope),
    '{}')
$$;

-- A partition that was dropped by hand must not take its aggregates with it.
CREATE OR REPLACE FUNCTION pgpartition.seal_vanished(
  rollup_row pgpartition.rollup, sources pgpartition.rollup_source[])
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  gone pgpartition.rollup_member;
BEGIN
  FOR gone IN
    DELETE FROM pgpartition.rollup_member seen
    WHERE seen.rollup_id = rollup_row.id
      AND (seen.level, seen.span) NOT IN (
        SELECT source_row.level, source_row.span
        FROM unnest(sources) source_row)
    RETURNING *
  LOOP
    -- Its rows are in other partitions now, where they must not be counted again.
    INSERT INTO pgpartition.rollup_member AS heir (rollup_id, level, span, scope, counted)
    SELECT DISTINCT rollup_row.id, source_row.level, source_row.span, source_row.scope, gone.counted
    FROM unnest(sources) source_row
    WHERE source_row.level = gone.level AND source_row.span && gone.span AND gone.counted <> '{}'
    ON CONFLICT (rollup_id, level, span) DO UPDATE
    SET counted = heir.counted + excluded.counted;
    PERFORM pgpartition.seal(
      rollup_row, sources, gone.scope,
      nummultirange(gone.buckets) - pgpartition.sealed(rollup_row, gone.scope))
    WHERE gone.signature IS NOT NULL
      AND NOT EXISTS (
        SELECT
        FROM unnest(sources) source_row
        WHERE source_row.scope = gone.scope AND source_row.span && gone.span);
  END LOOP;
END $$;

-- With `last`, or for a table that is detached for good, this is its last time.
CREATE OR REPLACE FUNCTION pgpartition.roll_up_source(
  rollup_row pgpartition.rollup, sources pgpartition.rollup_source[],
  source_row pgpartition.rollup_source, last boolean)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  cover numrange := pgpartition.buckets_of(rollup_row, source_row);
  sealed nummultirange := pgpartition.sealed(rollup_row, source_row.scope);
  open nummultirange := nummultirange(cover) - sealed;
  seen pgpartition.rollup_member := (
    SELECT recorded
    FROM pgpartition.rollup_member recorded
    WHERE (recorded.rollup_id, recorded.level, recorded.span)
      = (rollup_row.id, source_row.level, source_row.span));
  part numrange;
BEGIN
  IF pgpartition.change_signature(source_row.relation) IS NULL AND seen.signature IS NULL THEN
    RETURN;
  END IF;

  -- Noted first, so that a write during the work shows as a change. Others in the same buckets are
  -- done too.
  INSERT INTO pgpartition.rollup_member AS recorded (
    rollup_id, level, span, scope, buckets, signature)
  SELECT DISTINCT ON (sibling.level, sibling.span)
    rollup_row.id, sibling.level, sibling.span, sibling.scope,
    CASE sibling.relation
      WHEN source_row.relation THEN cover
      ELSE pgpartition.buckets_of(rollup_row, sibling)
    END,
    pgpartition.change_signature(sibling.relation)
  FROM unnest(sources) sibling
  WHERE sibling.relation = source_row.relation
    OR (sibling.scope = source_row.scope AND sibling.span <@ cover)
  ON CONFLICT (rollup_id, level, span) DO UPDATE
  SET buckets = excluded.buckets, signature = excluded.signature;

  FOR part IN SELECT unnest(open) LOOP
    PERFORM pgpartition.write_buckets(
      rollup_row,
      source_row || ARRAY(
        SELECT sibling
        FROM unnest(sources) sibling
        WHERE sibling.scope = source_row.scope
          AND sibling.span && part
          AND sibling.relation <> source_row.relation),
      part, false);
  END LOOP;

  IF last OR source_row.for_good THEN
    PERFORM pgpartition.write_buckets(rollup_row, ARRAY[source_row], late, true)
    FROM unnest(nummultirange(cover) * sealed - coalesce(seen.counted, '{}')) late
    WHERE NOT EXISTS (
      SELECT
      FROM jsonb_array_elements(rollup_row.spec->'aggregates') total
      WHERE NOT total ? 'merge');
    PERFORM pgpartition.seal(rollup_row, sources, source_row.scope, open);
    UPDATE pgpartition.rollup_member recorded
    SET counted = recorded.counted + nummultirange(cover)
    WHERE (recorded.rollup_id, recorded.level, recorded.span)
      = (rollup_row.id, source_row.level, source_row.span);
  END IF;
END $$;

-- Brings each rollup of a table up to date with one partition. `dropping` is for the transaction
-- that drops it.
CREATE OR REPLACE FUNCTION pgpartition.roll_up(
  root regclass, member regclass, dropping boolean DEFAULT false)
RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET timezone = 'UTC'
SET datestyle = 'ISO, YMD'
SET row_security = off
AS $$
DECLARE
  rollup_row pgpartition.rollup;
  sources pgpartition.rollup_source[];
  source_row pgpartition.rollup_source;
BEGIN
  PERFORM pgpartition.follow_renames(relation, root)
  FROM pgpartition.held_shape
  WHERE (table_oid, own_oid) = (root::oid, relation::oid)
    AND EXISTS (SELECT FROM pgpartition.maybe_renamed(root, relation));

  FOR rollup_row IN SELECT * FROM pgpartition.rollups_of(root) LOOP
    IF NOT EXISTS (SELECT FROM pg_class WHERE oid = rollup_row.target) THEN
      RAISE 'the table %.% of its rollup does not exist, so % cannot be rolled up',
        rollup_row.spec#>>'{into,schema}', rollup_row.spec#>>'{into,name}', member
        USING ERRCODE = :'refused',
          HINT = 'Run `pulumi up` to create it again, or remove the Rollup.';
    END IF;
    sources := pgpartition.rollup_sources(rollup_row);
    PERFORM pgpartition.seal_vanished(rollup_row, sources);

    FOR source_row IN
      SELECT *
      FROM unnest(sources) candidate
      WHERE candidate.relation IN (SELECT member UNION SELECT pg_partition_ancestors(member))
    LOOP
      PERFORM pgpartition.roll_up_source(rollup_row, sources, source_row, dropping)
      WHERE dropping OR pgpartition.is_behind(rollup_row, source_row);
      DELETE FROM pgpartition.rollup_member recorded
      WHERE dropping
        AND (recorded.rollup_id, recorded.level, recorded.span)
          = (rollup_row.id, source_row.level, source_row.span);
    END LOOP;
  END LOOP;
EXCEPTION WHEN undefined_column THEN
  RAISE '% cannot be rolled up into %: %', member, rollup_row.target, SQLERRM
    USING ERRCODE = :'refused',
      HINT = 'A column has been renamed or dropped. '
        'Correct the Rollup''s groupBy or aggregates, and rename the column in its target too.';
END $$;

-- The rows of an archive were counted before it was made.
CREATE OR REPLACE FUNCTION pgpartition.mark_counted(root regclass, member regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  INSERT INTO pgpartition.rollup_member (rollup_id, level, span, scope, counted)
  SELECT rollup_row.id, source_row.level, source_row.span, source_row.scope,
    pgpartition.sealed(rollup_row, source_row.scope)
  FROM pgpartition.rollups_of(root) rollup_row,
    unnest(pgpartition.rollup_sources(rollup_row)) source_row
  WHERE source_row.relation = member
  ON CONFLICT (rollup_id, level, span) DO UPDATE
  SET counted = excluded.counted
$$;

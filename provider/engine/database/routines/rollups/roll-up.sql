-- Which of a rollup's buckets are computed when. A bucket is computed again whenever one of its
-- partitions has changed, until the first of them is dropped: from then on it is sealed.

-- The partitions that are there now have been counted in these buckets. One that comes later has not.
CREATE OR REPLACE FUNCTION pgpartition.seal(r pgpartition.rollup, sources pgpartition.rollup_source[], of_scope text, sealing nummultirange)
RETURNS void LANGUAGE sql AS $$
  INSERT INTO pgpartition.rollup_member AS seen (rollup_id, level, span, scope, counted)
  SELECT DISTINCT r.id, s.level, s.span, s.scope, sealing FROM unnest(sources) s WHERE s.scope = of_scope AND s.span && sealing
  ON CONFLICT (rollup_id, level, span) DO UPDATE SET counted = seen.counted + sealing;
  INSERT INTO pgpartition.rollup_seal AS sealed VALUES (r.id, of_scope, sealing)
  ON CONFLICT (rollup_id, scope) DO UPDATE SET buckets = sealed.buckets + sealing
$$;

CREATE OR REPLACE FUNCTION pgpartition.sealed(r pgpartition.rollup, of_scope text) RETURNS nummultirange
LANGUAGE sql AS $$
  SELECT coalesce((SELECT buckets FROM pgpartition.rollup_seal WHERE rollup_id = r.id AND scope = of_scope), '{}')
$$;

-- A partition that was dropped by hand must not take its aggregates with it.
CREATE OR REPLACE FUNCTION pgpartition.seal_vanished(r pgpartition.rollup, sources pgpartition.rollup_source[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  gone pgpartition.rollup_member;
BEGIN
  FOR gone IN DELETE FROM pgpartition.rollup_member seen
    WHERE seen.rollup_id = r.id AND (seen.level, seen.span) NOT IN (SELECT s.level, s.span FROM unnest(sources) s) RETURNING *
  LOOP
    PERFORM pgpartition.seal(r, sources, gone.scope, nummultirange(gone.buckets) - pgpartition.sealed(r, gone.scope))
    WHERE gone.signature IS NOT NULL AND NOT EXISTS (SELECT FROM unnest(sources) s WHERE s.scope = gone.scope AND s.span && gone.span);
  END LOOP;
END $$;

-- With `last`, or for a table that is detached for good, this is its last time.
CREATE OR REPLACE FUNCTION pgpartition.roll_up_source(
  r pgpartition.rollup, sources pgpartition.rollup_source[], s pgpartition.rollup_source, last boolean) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  cover numrange := pgpartition.buckets_of(r, s);
  sealed nummultirange := pgpartition.sealed(r, s.scope);
  open nummultirange := nummultirange(cover) - sealed;
  seen pgpartition.rollup_member := (SELECT t FROM pgpartition.rollup_member t WHERE (t.rollup_id, t.level, t.span) = (r.id, s.level, s.span));
  part numrange;
BEGIN
  IF pgpartition.change_signature(s.relation) IS NULL AND seen.signature IS NULL THEN
    RETURN;
  END IF;
  -- Noted first, so that a write during the work shows as a change. Others in the same buckets are done too.
  INSERT INTO pgpartition.rollup_member AS t (rollup_id, level, span, scope, buckets, signature)
  SELECT DISTINCT ON (o.level, o.span) r.id, o.level, o.span, o.scope,
    CASE o.relation WHEN s.relation THEN cover ELSE pgpartition.buckets_of(r, o) END, pgpartition.change_signature(o.relation)
  FROM unnest(sources) o WHERE o.relation = s.relation OR (o.scope = s.scope AND o.span <@ cover)
  ON CONFLICT (rollup_id, level, span) DO UPDATE SET buckets = excluded.buckets, signature = excluded.signature;
  FOR part IN SELECT unnest(open) LOOP
    PERFORM pgpartition.write_buckets(r, s || ARRAY(
      SELECT o FROM unnest(sources) o WHERE o.scope = s.scope AND o.span && part AND o.relation <> s.relation), part, false);
  END LOOP;
  IF last OR s.for_good THEN
    PERFORM pgpartition.write_buckets(r, ARRAY[s], late, true)
    FROM unnest(nummultirange(cover) * sealed - coalesce(seen.counted, '{}')) late
    WHERE NOT EXISTS (SELECT FROM jsonb_array_elements(r.spec->'aggregates') total WHERE NOT total ? 'merge');
    PERFORM pgpartition.seal(r, sources, s.scope, open);
    UPDATE pgpartition.rollup_member t SET counted = t.counted + nummultirange(cover) WHERE (t.rollup_id, t.level, t.span) = (r.id, s.level, s.span);
  END IF;
END $$;

-- Brings each rollup of a table up to date with one partition. `dropping` is for the transaction that drops it.
CREATE OR REPLACE FUNCTION pgpartition.roll_up(root regclass, member regclass, dropping boolean DEFAULT false) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO, YMD' SET row_security = off AS $$
DECLARE
  r pgpartition.rollup;
  sources pgpartition.rollup_source[];
  s pgpartition.rollup_source;
BEGIN
  PERFORM pgpartition.follow_renames(relation, root) FROM pgpartition.held_shape
  WHERE (table_oid, own_oid) = (root::oid, relation::oid) AND EXISTS (SELECT FROM pgpartition.maybe_renamed(root, relation));
  FOR r IN SELECT * FROM pgpartition.rollups_of(root) LOOP
    IF NOT EXISTS (SELECT FROM pg_class WHERE oid = r.target) THEN
      RAISE 'the table %.% of its rollup does not exist', r.spec#>>'{into,schema}', r.spec#>>'{into,name}'
        USING ERRCODE = :'refused', HINT = 'Run `pulumi up` to create it again, or remove the Rollup.';
    END IF;
    sources := pgpartition.rollup_sources(r);
    PERFORM pgpartition.seal_vanished(r, sources);
    FOR s IN SELECT * FROM unnest(sources) o WHERE o.relation IN (SELECT member UNION SELECT pg_partition_ancestors(member)) LOOP
      PERFORM pgpartition.roll_up_source(r, sources, s, dropping) WHERE dropping OR pgpartition.is_behind(r, s);
      DELETE FROM pgpartition.rollup_member t WHERE dropping AND (t.rollup_id, t.level, t.span) = (r.id, s.level, s.span);
    END LOOP;
  END LOOP;
EXCEPTION WHEN undefined_column THEN
  RAISE '% cannot be rolled up into %: %', member, r.target, SQLERRM USING ERRCODE = :'refused',
    HINT = 'A column has been renamed or dropped. Mend the Rollup, and rename the column in its target too.';
END $$;

-- The rows of an archive were counted before it was made.
CREATE OR REPLACE FUNCTION pgpartition.mark_counted(root regclass, member regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  INSERT INTO pgpartition.rollup_member (rollup_id, level, span, scope, counted)
  SELECT r.id, s.level, s.span, s.scope, pgpartition.sealed(r, s.scope)
  FROM pgpartition.rollups_of(root) r, unnest(pgpartition.rollup_sources(r)) s WHERE s.relation = member
  ON CONFLICT (rollup_id, level, span) DO UPDATE SET counted = excluded.counted
$$;

-- What the swap of a conversion calls.

CREATE OR REPLACE FUNCTION pgpartition.assert_unchanged(actual text, planned text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF actual IS DISTINCT FROM planned THEN
    RAISE 'what depends on % has changed since the plan was made',
      pgpartition.relation_of(pgpartition.step_table())
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
END $$;

-- This changes nothing, and locks the view alone.
CREATE OR REPLACE FUNCTION pgpartition.lock_view(target regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.run((
    SELECT format('ALTER VIEW %s OWNER TO %s', target, relowner::regrole)
    FROM pg_class
    WHERE oid = target));
END $$;

-- Swaps take turns, so that each sees what the one before it has done to a key that they share.
CREATE OR REPLACE FUNCTION pgpartition.await_other_swaps() RETURNS void
LANGUAGE sql AS $$
  SELECT pg_catalog.pg_advisory_xact_lock(pgpartition.lock_class('swap'), 0)
$$;

-- Waits for as long as they are at work, and then for `patience_ms`.
CREATE OR REPLACE FUNCTION pgpartition.await_linked_conversions(
  converting regclass, patience_ms double precision)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  linked record;
  last_seen timestamptz := clock_timestamp();
BEGIN
  LOOP
    SELECT * INTO linked
    FROM (
\i linked-conversions.sql
    ) found;
    EXIT WHEN NOT FOUND;
    IF EXISTS (
      SELECT FROM pg_locks
      WHERE (locktype, classid, objid, objsubid)
        = ('advisory', pgpartition.lock_class('step')::oid, linked.table_id::oid, 2::int2))
    THEN
      last_seen := clock_timestamp();
    ELSIF clock_timestamp() > last_seen + patience_ms * interval '1 millisecond' THEN
      RAISE 'the conversion of %, which a foreign key links with it, has not ended', linked.name
        USING ERRCODE = :'session_in_the_way', HINT = 'Run `pulumi up` again, which ends it.';
    END IF;
    PERFORM pg_sleep(0.05);
  END LOOP;
END $$;

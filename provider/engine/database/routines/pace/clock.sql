-- The time by which routines go, and the record of how it moves between passes.

-- A test of another time sets pgpartition.clock for its transaction.
CREATE OR REPLACE FUNCTION pgpartition.clock() RETURNS timestamptz
LANGUAGE sql STABLE AS $$
  SELECT coalesce(nullif(current_setting('pgpartition.clock', true), '')::timestamptz, now())
$$;

CREATE OR REPLACE FUNCTION pgpartition.clock_key() RETURNS numeric
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.key_of(pgpartition.clock() AT TIME ZONE 'UTC')
$$;

CREATE OR REPLACE FUNCTION pgpartition.set_clock(moment timestamptz) RETURNS void
LANGUAGE plpgsql SET datestyle = 'ISO, YMD' AS $$
BEGIN
  IF moment IS NOT NULL THEN
    PERFORM set_config('pgpartition.clock', moment::text, true);
  END IF;
END $$;

-- A jump teaches no more than was allowed, so one far-off key does not excuse the next. A long
-- stride fades by half in a week, however many idle passes there are in it.
CREATE OR REPLACE FUNCTION pgpartition.next_stride(
  stride numeric, advance numeric, allowance numeric, elapsed interval)
RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  SELECT round(greatest(
    least(advance, allowance),
    stride * power(0.5, least(60, greatest(0, date_part('epoch', elapsed) / 604800)))::numeric))
$$;

-- A clock that jumps ahead would also end every wait, so they all begin again. One that has been
-- set back would make them last for years.
CREATE OR REPLACE FUNCTION pgpartition.note_clock(table_ids integer[]) RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
  moment timestamptz := pgpartition.clock();
  managed pgpartition.managed_table;
BEGIN
  FOR managed IN
    SELECT *
    FROM pgpartition.managed_table candidate
    WHERE id = ANY (table_ids)
      AND (pgpartition.clock_has_jumped(candidate) OR pgpartition.clock_was_set_back(candidate))
  LOOP
    PERFORM pgpartition.restart_undo_window(managed.id);

    UPDATE pgpartition.expired_partition
    SET expired_at = moment
    WHERE table_id = managed.id AND expired_at > moment;

    UPDATE pgpartition.kept_table
    SET kept_at = moment
    WHERE table_id = managed.id;

    UPDATE pgpartition.managed_table
    SET jumped_at = CASE WHEN moment > clock_seen THEN moment END,
        lurched_at = NULL,
        clock_stride = CASE WHEN moment > clock_seen THEN clock_stride ELSE 0 END,
        clock_seen = least(clock_seen, moment)
    WHERE id = managed.id;
  END LOOP;

  UPDATE pgpartition.managed_table noted
  SET clock_seen = greatest(clock_seen, moment),
      clock_stride = pgpartition.next_stride(
        clock_stride,
        pgpartition.clock_advance(noted),
        pgpartition.clock_allowance(clock_stride),
        moment - clock_seen)
  WHERE id = ANY (table_ids);
END $$;

-- Unless a deployment notes that the clock has been put right, the same wrong time would pass as
-- no jump when it comes again.
CREATE OR REPLACE FUNCTION pgpartition.notice_clock_set_back() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF pgpartition.clock_was_set_back(NEW) THEN
    PERFORM pgpartition.note_clock(ARRAY[NEW.id]);
  END IF;
  RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER notice_clock_set_back
AFTER UPDATE OF spec, policy ON pgpartition.managed_table
FOR EACH ROW EXECUTE FUNCTION pgpartition.notice_clock_set_back();

-- A cutoff that moves much further in one pass than it usually does is no routine expiry. Each pass
-- notes what moves the cutoffs: the clock, the highest keys and the size. See retention/jump.ts.

-- A rehearsal of another time sets pgpartition.clock for its transaction.
CREATE OR REPLACE FUNCTION pgpartition.clock() RETURNS timestamptz
LANGUAGE sql STABLE AS $$
  SELECT coalesce(nullif(current_setting('pgpartition.clock', true), '')::timestamptz, now())
$$;

CREATE OR REPLACE FUNCTION pgpartition.clock_key() RETURNS numeric
LANGUAGE sql STABLE AS $$ SELECT pgpartition.key_of(pgpartition.clock() AT TIME ZONE 'UTC') $$;

CREATE OR REPLACE FUNCTION pgpartition.rehearse(moment timestamptz) RETURNS void
LANGUAGE plpgsql SET datestyle = 'ISO, YMD' AS $$
BEGIN
  IF moment IS NOT NULL THEN
    PERFORM set_config('pgpartition.clock', moment::text, true);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.allowance(stride numeric, at_least numeric) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$ SELECT greatest(4 * stride, at_least) $$;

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

CREATE OR REPLACE FUNCTION pgpartition.clock_advance(managed pgpartition.managed_table)
RETURNS numeric
LANGUAGE sql STABLE AS $$
  SELECT coalesce(extract(epoch FROM pgpartition.clock() - managed.clock_seen) * 1e6, 0)
$$;

-- A pause of up to a week is never a jump.
CREATE OR REPLACE FUNCTION pgpartition.clock_allowance(stride numeric) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$ SELECT pgpartition.allowance(stride, 7 * 86400e6) $$;

CREATE OR REPLACE FUNCTION pgpartition.clock_has_jumped(managed pgpartition.managed_table)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.clock_advance(managed) > pgpartition.clock_allowance(managed.clock_stride)
$$;

CREATE OR REPLACE FUNCTION pgpartition.clock_was_set_back(managed pgpartition.managed_table)
RETURNS boolean
LANGUAGE sql STABLE AS $$ SELECT pgpartition.clock_advance(managed) < -pgpartition.clock_allowance(0) $$;

-- A clock that jumps ahead would also end every wait, so they all begin again. One that has been
-- set back would make them last for years.
CREATE OR REPLACE FUNCTION pgpartition.note_clock(table_ids integer[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  moment timestamptz := pgpartition.clock();
  managed pgpartition.managed_table;
BEGIN
  FOR managed IN
    SELECT * FROM pgpartition.managed_table candidate
     WHERE id = ANY (table_ids)
       AND (pgpartition.clock_has_jumped(candidate) OR pgpartition.clock_was_set_back(candidate))
  LOOP
    PERFORM pgpartition.restart_undo_window(managed.id);
    UPDATE pgpartition.expired_partition
       SET expired_at = moment
     WHERE table_id = managed.id AND expired_at > moment;
    UPDATE pgpartition.kept_table SET kept_at = moment WHERE table_id = managed.id;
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
           clock_stride, pgpartition.clock_advance(noted),
           pgpartition.clock_allowance(clock_stride), moment - clock_seen)
   WHERE id = ANY (table_ids);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.note_pace(noted_id integer) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pgpartition.note_clock(ARRAY[noted_id]);
  PERFORM pgpartition.note_gauges(noted_id);
END $$;

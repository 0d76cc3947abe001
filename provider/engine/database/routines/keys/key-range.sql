-- The twin of keys/key-range.ts.

CREATE OR REPLACE FUNCTION pgpartition.is_finite(key numeric) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT abs(key) < 1e29
$$;

-- The parts of a span that none of `taken` covers.
CREATE OR REPLACE FUNCTION pgpartition.gaps_in(
  low numeric, high numeric, taken pgpartition.key_range[])
RETURNS nummultirange
LANGUAGE plpgsql STABLE AS $$
DECLARE
  gaps nummultirange := nummultirange(numrange(low, greatest(low, high)));
  covered pgpartition.key_range;
BEGIN
  FOREACH covered IN ARRAY coalesce(taken, '{}') LOOP
    gaps := gaps - nummultirange(numrange(covered.low, covered.high));
  END LOOP;
  RETURN gaps;
END $$;

-- Where the unbroken cover that holds `key` ends. That is `key` itself when nothing holds it.
CREATE OR REPLACE FUNCTION pgpartition.covered_until(key numeric, taken pgpartition.key_range[])
RETURNS numeric
LANGUAGE sql STABLE AS $$
  SELECT lower(pgpartition.gaps_in(key, 1e31, taken))
$$;

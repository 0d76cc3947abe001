-- The twin of keys/key-range.ts.

CREATE OR REPLACE FUNCTION pgpartition.is_finite(key numeric) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT abs(key) < 1e29 $$;

-- The parts of a span that none of `taken` covers.
CREATE OR REPLACE FUNCTION pgpartition.gaps_in(low numeric, high numeric, taken pgpartition.key_range[])
RETURNS SETOF numrange
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY SELECT unnest(nummultirange(numrange(gaps_in.low, greatest(gaps_in.low, gaps_in.high))) - coalesce(range_agg(numrange(t.low, t.high)), '{}'))
    FROM unnest(taken) t;
END $$;

-- Where the unbroken cover that holds `key` ends. That is `key` itself when nothing holds it.
CREATE OR REPLACE FUNCTION pgpartition.covered_until(key numeric, taken pgpartition.key_range[]) RETURNS numeric
LANGUAGE sql STABLE AS $$ SELECT min(lower(gap)) FROM pgpartition.gaps_in(key, 1e31, taken) gap $$;

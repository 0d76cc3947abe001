-- The ways to hold a time in a column of another type. The twin of keys/encoding.ts. An integer key
-- passes through these as it is.

-- The microseconds in one of the units that it counts since 1970.
CREATE OR REPLACE FUNCTION pgpartition.unit_of(encoding text) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE
    WHEN encoding = 'epoch-seconds' THEN 1000000
    WHEN encoding IN ('epoch-milliseconds', 'uuidv7') THEN 1000
    ELSE 1
  END
$$;

-- The type that its values are compared as.
CREATE OR REPLACE FUNCTION pgpartition.column_type_of(encoding text) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE
    WHEN encoding = 'uuidv7' THEN 'uuid'
    WHEN encoding LIKE 'epoch-%' THEN 'bigint'
    ELSE encoding
  END
$$;

-- Whether many values share a unit, so that another tool's bound may lie within one.
CREATE OR REPLACE FUNCTION pgpartition.is_finer_than_unit(encoding text) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT encoding = 'uuidv7' $$;

-- The units of a value as PostgreSQL prints it.
CREATE OR REPLACE FUNCTION pgpartition.decode_units(encoding text, printed text) RETURNS numeric
LANGUAGE sql STABLE AS $$
  SELECT CASE encoding
    WHEN 'uuidv7' THEN ('x' || translate(left(printed, 13), '-', ''))::bit(48)::bigint
    ELSE printed::numeric
  END
$$;

-- The lowest value that has so many units.
CREATE OR REPLACE FUNCTION pgpartition.encode_units(encoding text, units numeric) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE encoding
    WHEN 'uuidv7' THEN rpad(lpad(to_hex(greatest(units, 0)::bigint), 12, '0'), 32, '0')
    ELSE units::text
  END
$$;

-- The condition under which the value of a column, given as SQL, can be decoded.
CREATE OR REPLACE FUNCTION pgpartition.decodable_sql(encoding text, key_column text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE encoding
    WHEN 'uuidv7' THEN format('substr(%s::text, 15, 1) = ''7''', key_column)
    ELSE key_column || ' IS NOT NULL'
  END
$$;

-- SQL for a column in a form that has min and max.
CREATE OR REPLACE FUNCTION pgpartition.ordered_sql(encoding text, key_column text) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT key_column || CASE encoding WHEN 'uuidv7' THEN '::text COLLATE "C"' ELSE '' END
$$;

const MILLISECONDS = "floor(extract(epoch FROM $time) * 1000)::bigint";
const ULID = `(SELECT string_agg(substr('0123456789ABCDEFGHJKMNPQRSTVWXYZ', (${MILLISECONDS} >> bits & 31)::int + 1, 1), '' ORDER BY bits DESC)
  FROM generate_series(0, 45, 5) bits) || 'M3NDEKTSV4RRFFQ6'`;

export const KEY_FUNCTIONS = `
  CREATE SCHEMA app; SET LOCAL check_function_bodies = off;
  CREATE FUNCTION app.prefix() RETURNS text IMMUTABLE RETURN 'INV';
  CREATE FUNCTION app.to_key(at timestamptz) RETURNS text STABLE LANGUAGE sql AS $$ SELECT prefix() || to_char(at AT TIME ZONE 'UTC', 'YYYYMMDDHH24MISS') $$;
  CREATE FUNCTION app.to_time(key text) RETURNS timestamptz STABLE
    RETURN CASE WHEN key ~ '^INV\\d{14}' THEN (substr(key, 4, 8) || 'T' || substr(key, 12, 6) || 'Z')::timestamptz END;
  CREATE DOMAIN app.moment AS timestamptz`;

/** Each way to hold a time in the column `k`: its type, the layout's arguments, and SQL for the value of `$time`. */
export const TIME_KEYS = {
  seconds: ["integer", { encoding: "epoch-seconds" }, `${MILLISECONDS} / 1000`],
  milliseconds: ["numeric(20, 2)", { encoding: "epoch-milliseconds" }, `${MILLISECONDS} + 0.25`],
  microseconds: ["bigint", { encoding: "epoch-microseconds" }, `${MILLISECONDS} * 1000`],
  nanoseconds: ["bigint", { encoding: "epoch-nanoseconds" }, `${MILLISECONDS} * 1000000 + 999`],
  uuidv7: [
    "uuid",
    { encoding: "uuidv7" },
    `(lpad(to_hex(${MILLISECONDS}), 12, '0') || '7abc8def0123456789ab')::uuid`,
  ],
  ulid: ["varchar(26)", { encoding: "ulid" }, ULID],
  snowflake: [
    "bigint",
    { encoding: { snowflake: { epoch: "2015-01-01", shift: 22 } } },
    `((${MILLISECONDS} - 1420070400000) << 22) + 4095`,
  ],
  "yyyymmdd as an integer": [
    "integer",
    { encoding: "yyyymmdd" },
    "to_char($time, 'YYYYMMDD')::int",
  ],
  "yyyymmdd as text": ["text", { encoding: "yyyymmdd" }, "to_char($time, 'YYYYMMDD')"],
  yyyymm: ["integer", { encoding: "yyyymm" }, "to_char($time, 'YYYYMM')::int"],
  functions: [
    "text",
    { encoding: { encode: "app.to_key", decode: "app.to_time" } },
    "'INV' || to_char($time, 'YYYYMMDDHH24MISS') || 'x'",
  ],
  "a domain": ["app.moment", {}, "$time"],
  "an expression": [
    "timestamp",
    { column: undefined, expression: "(k::date)" },
    "$time AT TIME ZONE 'UTC'",
  ],
} as const;

SELECT string_agg(
  concat_ws(' ', attname, atttypid::regtype, atttypmod, attnotnull, attgenerated),
  ', ' ORDER BY attname)
FROM pg_attribute
WHERE attrelid = source AND attnum > 0 AND NOT attisdropped

-- For the foreign key `foreign_key`: the condition under which the row `referrer` refers to the row
-- `referenced`. It has the operators, casts and collations with which PostgreSQL enforces the key.
SELECT string_agg(
  format(
    'referenced.%I%s OPERATOR(%s.%s) referrer.%I%s%s',
    theirs.attname,
    (SELECT '::' || format_type(oid, -1) FROM pg_type WHERE oid = oprleft AND typtype <> 'p'),
    oprnamespace::regnamespace, oprname,
    ours.attname,
    (SELECT '::' || format_type(oid, -1) FROM pg_type WHERE oid = oprright AND typtype <> 'p'),
    ' COLLATE ' || nullif(theirs.attcollation, 0)::regcollation),
  ' AND ')
FROM unnest(foreign_key.conkey, foreign_key.confkey, foreign_key.conpfeqop)
  AS pair (own, other, equality)
JOIN pg_attribute ours ON (ours.attrelid, ours.attnum) = (foreign_key.conrelid, pair.own)
JOIN pg_attribute theirs ON (theirs.attrelid, theirs.attnum) = (foreign_key.confrelid, pair.other)
JOIN pg_operator ON pg_operator.oid = pair.equality

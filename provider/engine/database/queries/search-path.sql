-- The search_path under which statements reach a user's table, and so run its functions. It has
-- what the application has: the path of `table_owner`, and this session's own.
-- The table's schema `home` and public come last, or first for SQL that `is_declared` in a program.
-- PostgreSQL's own names always win. This may change the path that is in force.
SELECT string_agg(
  CASE entry
    WHEN '"$user"' THEN concat_ws(', ', nullif(table_owner, 0)::regrole, entry)
    ELSE entry
  END,
  ', ' ORDER BY turn, place) || ', pg_temp'
FROM (
    VALUES
      (CASE WHEN is_declared THEN 0 ELSE 3 END, concat_ws(', ', quote_ident(home), 'public')),
      (1, (
        SELECT substr(setting, 13)
        FROM pg_db_role_setting, unnest(setconfig) setting
        WHERE setrole = table_owner
          AND pg_get_userbyid(setrole) <> session_user
          AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
          AND setting ^@ 'search_path='
        ORDER BY setdatabase DESC
        LIMIT 1)),
      (2, coalesce(
        nullif(current_setting('pgpartition.session_path', true), ''),
        set_config('search_path', NULL, true)))
  ) paths (turn, path),
  regexp_matches(path, '"(?:[^"]|"")+"|[^\s,"]+', 'g') WITH ORDINALITY listed (parts, place),
  LATERAL (SELECT parts[1]) entries (entry)
WHERE lower(btrim(entry, '"')) NOT IN ('pg_catalog', 'pg_temp')

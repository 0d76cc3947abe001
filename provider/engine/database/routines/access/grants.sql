-- Who has been granted what on a table.

CREATE OR REPLACE FUNCTION pgpartition.grantee_name(grantee oid) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::pg_catalog.regrole::text END
$$;

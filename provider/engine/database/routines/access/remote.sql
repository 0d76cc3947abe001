-- Default privileges on another server may open a new table there to any of its roles. Only those
-- that this server's roles are mapped to need it. NULL if a mapping cannot be read.
CREATE OR REPLACE FUNCTION pgpartition.remote_revoke_sql(remote pgpartition.remote_table)
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  WITH mapping AS (
    SELECT *, row_number() OVER (ORDER BY usename = current_user DESC, umuser) = 1 AS is_in_use
    FROM pg_user_mappings
    WHERE srvname = remote.server
  ),
  other (remote_user) AS (
    SELECT (SELECT option_value FROM pg_options_to_table(umoptions) WHERE option_name = 'user')
    FROM mapping
    WHERE NOT is_in_use
  )
  SELECT format('DO %L', format(
    $body$DECLARE
        holder text;
      BEGIN
        FOR holder IN
          SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
          FROM pg_class, aclexplode(relacl)
          WHERE oid = %1$L::regclass
            AND grantee <> relowner
            AND NOT EXISTS (
              SELECT FROM pg_roles
              WHERE rolname = ANY (%2$L::name[])
                AND rolname <> current_user
                AND CASE grantee WHEN 0 THEN true ELSE pg_has_role(rolname, grantee, 'USAGE') END)
        LOOP
          EXECUTE format('REVOKE ALL ON %%s FROM %%s', %1$L, holder);
        END LOOP;
      END$body$,
    format('%I.%I', remote.schema_name, remote.table_name), ARRAY(TABLE other)))
  WHERE NOT EXISTS (SELECT FROM other WHERE remote_user IS NULL)
$$;

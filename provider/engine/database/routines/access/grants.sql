-- Who has been granted what on a table.

CREATE OR REPLACE FUNCTION pgpartition.grantee_name(grantee oid) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::pg_catalog.regrole::text END
$$;

-- `mark` is what pgpartition.given has for a grant that is ours.
CREATE OR REPLACE FUNCTION pgpartition.grants_on(target regclass)
RETURNS TABLE (grantee oid, privilege text, column_name name, clause text, mark text)
LANGUAGE sql STABLE ROWS 5 SET search_path = pg_catalog, pg_temp AS $$
  SELECT DISTINCT
    granted.grantee, privilege_type, attname, spelt,
    format('%s to %s', spelt, pgpartition.grantee_name(granted.grantee))
  FROM pg_class,
    LATERAL (
      SELECT NULL::name, relacl
      UNION ALL
      SELECT attname, attacl
      FROM pg_attribute
      WHERE attrelid = target AND NOT attisdropped AND attacl IS NOT NULL
    ) lists (attname, list),
    aclexplode(list) granted,
    concat(privilege_type, ' (' || quote_ident(attname) || ')') spelt
  WHERE pg_class.oid = target AND granted.grantee <> relowner
$$;

-- From now on, the grants of `follower` that `model` has too go when the table's do.
CREATE OR REPLACE FUNCTION pgpartition.tie_grants(follower regclass, model regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.note_given(follower, array_agg(mark), '{}')
  FROM pgpartition.grants_on(follower)
  WHERE mark IN (SELECT mark FROM pgpartition.grants_on(model))
    AND mark NOT IN (SELECT unnest(marks) FROM pgpartition.given WHERE relation = follower)
  HAVING count(*) > 0;
END $$;

-- Without the table's own name, so that a copy's compare equal.
CREATE OR REPLACE FUNCTION pgpartition.policies_of(target regclass) RETURNS text[]
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT ARRAY(
    SELECT concat_ws(
      ' ', polname, polcmd, polpermissive, polroles,
      replace(pg_get_expr(polqual, polrelid), quote_ident(relname) || '.', ''))
    FROM pg_policy
    JOIN pg_class ON pg_class.oid = polrelid
    WHERE polrelid = target
    ORDER BY polname)
$$;

-- Whether a privilege on `other` would let a role do what it cannot do to `root`.
CREATE OR REPLACE FUNCTION pgpartition.exceeds_table(
  root regclass, other regclass, grantee oid, privilege text, column_name name)
RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT NOT coalesce(
      (SELECT has_column_privilege(holder, root, attnum, privilege)
       FROM pg_attribute
       WHERE (attrelid, attname) = (root, column_name)),
      has_table_privilege(holder, root, privilege))
    OR own.relnamespace <> whole.relnamespace
      AND NOT has_schema_privilege(holder, whole.relnamespace, 'USAGE')
    OR whole.relrowsecurity
      AND NOT coalesce(rolbypassrls, false)
      -- Row security with no policy shows nothing.
      AND NOT (own.relrowsecurity
        AND pgpartition.policies_of(other) IN ('{}', pgpartition.policies_of(root)))
  FROM pg_class whole
  JOIN pg_class own ON own.oid = other
  LEFT JOIN pg_roles ON pg_roles.oid = grantee,
    coalesce(rolname, 'public') holder
  WHERE whole.oid = root
$$;

CREATE OR REPLACE FUNCTION pgpartition.revoke_execution(routine regproc) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.run_all(ARRAY(
    SELECT format('REVOKE ALL ON FUNCTION %s FROM %s', routine, pgpartition.grantee_name(grantee))
    FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
    WHERE oid = routine AND grantee <> proowner))
$$;

-- Whether this role may make `heir` the owner of an object, and still manage that.
CREATE OR REPLACE FUNCTION pgpartition.may_give_to(heir oid) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT pg_has_role(heir, 'USAGE') AND pg_has_role(
    heir,
    CASE WHEN current_setting('server_version_num')::int >= 160000 THEN 'SET' ELSE 'MEMBER' END)
$$;

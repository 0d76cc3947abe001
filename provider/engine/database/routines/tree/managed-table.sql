-- What the record of a managed table says.

CREATE OR REPLACE FUNCTION pgpartition.relation_of(managed pgpartition.managed_table)
RETURNS regclass
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT live.oid::regclass
    FROM pg_catalog.pg_class live
    JOIN pg_catalog.pg_namespace namespace ON namespace.oid = live.relnamespace
    WHERE namespace.nspname = managed.schema_name::name
      AND live.relname = managed.table_name::name);
END $$;

-- A table that a resource holds with no spec is still to be converted.
CREATE OR REPLACE FUNCTION pgpartition.is_managed(managed pgpartition.managed_table) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT managed.spec IS NOT NULL OR (managed.policy IS NOT NULL AND managed.spec_holder IS NULL)
$$;

CREATE OR REPLACE FUNCTION pgpartition.layouts_of(managed pgpartition.managed_table) RETURNS jsonb[]
LANGUAGE sql IMMUTABLE AS $$
  SELECT array_remove(
    ARRAY[
      managed.spec->'layout',
      managed.spec#>'{layout,subpartitionBy}',
      managed.spec#>'{layout,subpartitionBy,subpartitionBy}'],
    NULL)
$$;

CREATE OR REPLACE FUNCTION pgpartition.zone_of(managed pgpartition.managed_table) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT coalesce(
    managed.spec#>>'{layout,timeZone}',
    managed.spec#>>'{layout,subpartitionBy,timeZone}',
    managed.spec#>>'{layout,subpartitionBy,subpartitionBy,timeZone}',
    'UTC')
$$;

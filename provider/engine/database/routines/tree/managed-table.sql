-- What the record of a managed table says.

CREATE OR REPLACE FUNCTION pgpartition.relation_of(m pgpartition.managed_table) RETURNS regclass
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT c.oid::regclass FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
     WHERE n.nspname = m.schema_name::name AND c.relname = m.table_name::name);
END $$;

-- A table that a resource holds with no spec is still to be converted.
CREATE OR REPLACE FUNCTION pgpartition.is_managed(m pgpartition.managed_table) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT m.spec IS NOT NULL OR (m.policy IS NOT NULL AND m.spec_holder IS NULL) $$;

CREATE OR REPLACE FUNCTION pgpartition.layouts_of(m pgpartition.managed_table) RETURNS jsonb[]
LANGUAGE sql IMMUTABLE AS $$
  SELECT array_remove(ARRAY[m.spec->'layout', m.spec#>'{layout,subpartitionBy}', m.spec#>'{layout,subpartitionBy,subpartitionBy}'], NULL)
$$;

CREATE OR REPLACE FUNCTION pgpartition.zone_of(m pgpartition.managed_table) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT coalesce(m.spec#>>'{layout,timeZone}', m.spec#>>'{layout,subpartitionBy,timeZone}',
                  m.spec#>>'{layout,subpartitionBy,subpartitionBy,timeZone}', 'UTC')
$$;

-- What may be dropped: which changes to a table start the undo window.

CREATE OR REPLACE FUNCTION pgpartition.restart_undo_window(changed_id integer) RETURNS void
LANGUAGE sql AS $$
  UPDATE pgpartition.managed_table
  SET tightened_at = pgpartition.clock(), cutoffs_owed = true
  WHERE id = changed_id
$$;

-- As much of a table's spec as can change which rows expire under a policy.
CREATE OR REPLACE FUNCTION pgpartition.expiry_inputs(
  managed pgpartition.managed_table, policy jsonb)
RETURNS jsonb[]
LANGUAGE sql IMMUTABLE AS $$
  SELECT ARRAY(
    SELECT layout
      - '{premake,subpartitionBy}'::text[]
      - CASE WHEN policy ? 'keepPartitions' THEN '{}' ELSE '{start}'::text[] END
    FROM unnest(pgpartition.layouts_of(managed)) layout
    UNION ALL
    SELECT jsonb_build_array(managed.spec#>'{shape,primaryKey}', managed.spec#>'{shape,indexes}')
    WHERE policy ? 'maxBytes')
$$;

-- Whatever changes a table's layout, or takes it away, starts the undo window.
CREATE OR REPLACE FUNCTION pgpartition.notice_declaration() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  is_redeclared boolean :=
    pgpartition.expiry_inputs(OLD, NEW.policy) <> pgpartition.expiry_inputs(NEW, NEW.policy);
BEGIN
  IF is_redeclared OR OLD.policy IS DISTINCT FROM NEW.policy THEN
    NEW.size_cutoff := NULL;
  END IF;
  IF is_redeclared
    OR OLD.policy->'keepPartitions' IS DISTINCT FROM NEW.policy->'keepPartitions'
  THEN
    DELETE FROM pgpartition.pace WHERE (table_id, gauge) = (NEW.id, 'count');
  END IF;
  IF NEW.policy IS NULL THEN
    RETURN NEW;
  ELSIF OLD.policy IS NULL THEN
    DELETE FROM pgpartition.pace WHERE table_id = NEW.id;
    NEW.clock_seen := pgpartition.clock();
  END IF;
  IF is_redeclared THEN
    NEW.tightened_at := pgpartition.clock();
    NEW.cutoffs_owed := true;
  END IF;
  RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER notice_declaration
BEFORE UPDATE OF spec, policy ON pgpartition.managed_table
FOR EACH ROW EXECUTE FUNCTION pgpartition.notice_declaration();

-- The lowest and highest bound of the top level, if that is cut into time or integer ranges.
CREATE OR REPLACE FUNCTION pgpartition.outer_bounds(
  managed pgpartition.managed_table, OUT lowest text, OUT highest text)
LANGUAGE sql
SET search_path = pg_catalog, pg_temp
SET timezone = 'UTC'
SET datestyle = 'ISO, YMD'
AS $$
  SELECT
    coalesce(
      btrim(substring((ranges[1]).bound FROM 'FROM \((.*)\) TO'), ''''), (ranges[1]).low::text),
    coalesce(
      btrim(substring((ranges[cardinality(ranges)]).bound FROM ' TO \((.*)\)'), ''''),
      (ranges[cardinality(ranges)]).high::text)
  FROM pgpartition.attached(
    pgpartition.level_at(managed, pgpartition.relation_of(managed), NULL, NULL)) ranges
$$;

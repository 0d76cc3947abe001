-- Under an event trigger, our objects are made with the application's names in view. None of them
-- may have picked up a user's function, operator or type in place of PostgreSQL's.
DO $$
DECLARE
  intruder text;
BEGIN
  SELECT used.identity INTO intruder
  FROM pg_depend,
    pg_identify_object(refclassid, refobjid, 0) used,
    pg_identify_object(classid, objid, 0) made
  WHERE current_setting('pgpartition.install_path') <> current_setting('search_path')
    AND pg_depend.xmin = pg_current_xact_id()::xid
    AND refclassid = ANY ('{pg_proc,pg_operator,pg_type}'::regclass[])
    AND used.schema NOT IN ('pg_catalog', 'pgpartition')
    AND made.identity ~ '(^| )pgpartition\.';
  IF FOUND THEN
    RAISE '% would take the place of PostgreSQL''s own in the pgpartition schema', intruder
    USING ERRCODE = :'refused',
      HINT = 'Connect once with options=-csearch_path%3Dpg_catalog, or disable the event triggers.';
  END IF;
END $$

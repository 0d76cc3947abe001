-- The settings under which bounds are read, and no row is hidden, whoever calls.
SET search_path = pg_catalog, pg_temp
SET row_security = off
SET timezone = 'UTC'
SET datestyle = 'ISO, YMD'
SET standard_conforming_strings = on
SET jit = off

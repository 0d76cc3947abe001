-- Citus's workers print and read values by their own settings, unless they are told ours. It passes
-- on a SET LOCAL with the rest of the message that it came in, so these stand in a block.
PERFORM pg_catalog.set_config('citus.propagate_set_commands', 'local', true);
SET LOCAL timezone = 'UTC';
SET LOCAL datestyle = 'ISO, YMD';
SET LOCAL intervalstyle = 'postgres';
SET LOCAL extra_float_digits = 3;
SET LOCAL bytea_output = 'hex';
SET LOCAL lock_timeout = '5s';
PERFORM pg_catalog.set_config('citus.propagate_set_commands', 'none', true);

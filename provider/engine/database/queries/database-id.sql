-- Differs in a copy, unless that was made from the server's files.
SELECT concat(system_identifier, '/', oid)
FROM pg_catalog.pg_control_system(), pg_catalog.pg_database
WHERE datname = pg_catalog.current_database()

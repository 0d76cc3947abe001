-- Steps that an earlier release has planned wait here, and then find their plan stale.
LOCK TABLE pgpartition.managed_table;
UPDATE pgpartition.managed_table SET revision = revision + 1;

DROP FUNCTION IF EXISTS pgpartition.claim_key;

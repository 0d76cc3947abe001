import { installCatalog } from "../../provider/engine/database/install-catalog";
import { withDatabase } from "../../provider/engine/operations/connect";
import { until } from "./tables";

const GATE = 4242;
// Steps that differ only in their numbers count as one.
const LIKENESS = "regexp_replace(NEW.summary, '[0-9a-f]{8}|[0-9][0-9,.]*', '', 'g')";

/**
 * Stops a run just before it commits a step, with all of that step's locks held. The trigger sits
 * on the journal, whose entry is the last statement of every step.
 */
export async function installStepGate(db) {
  await withDatabase(db.url, installCatalog);
  await db.query(`
    CREATE TABLE pgpartition.gate (passes integer PRIMARY KEY, known bigint[]); INSERT INTO pgpartition.gate VALUES (-1);
    CREATE SEQUENCE pgpartition.gate_at MINVALUE -2147483648;
    CREATE FUNCTION pgpartition.gate() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
      IF (SELECT passes = 0 OR NEW.sql <> '' AND hashtext(${LIKENESS}) <> ALL (known) FROM pgpartition.gate) THEN
        PERFORM setval('pgpartition.gate_at', hashtext(${LIKENESS}));
        SET LOCAL lock_timeout = 0;
        PERFORM pg_advisory_xact_lock(${GATE});
      ELSIF NEW.sql <> '' THEN
        UPDATE pgpartition.gate SET passes = passes - 1 WHERE passes > 0;
      END IF;
      RETURN NEW;
    END $$;
    CREATE TRIGGER gate BEFORE INSERT ON pgpartition.journal_step FOR EACH ROW
      WHEN (NEW.error IS NULL) EXECUTE FUNCTION pgpartition.gate()`);
  const waiting = () =>
    db.value(
      `SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objid = ${GATE} AND NOT granted
          AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`,
    );
  return {
    /** Lets through `passes` more steps that run SQL, and stops the one after them. */
    async closeAfter(passes: number) {
      await db.query(
        `SELECT pg_advisory_lock(${GATE}); UPDATE pgpartition.gate SET passes = ${passes}`,
      );
    },
    /** Stops the first step that is unlike any which has been stopped before. */
    async closeAtNewStep() {
      await db.query(
        `SELECT pg_advisory_lock(${GATE}); UPDATE pgpartition.gate SET known = coalesce(known, '{}')`,
      );
    },
    stoppedStep: () => db.value("SELECT last_value FROM pgpartition.gate_at"),
    letPass: (step) => db.query("UPDATE pgpartition.gate SET known = known || $1::bigint", [step]),
    /** The backend that is stopped at the gate, or nothing if `run` ends without reaching it. */
    async reached(run: Promise<unknown>) {
      let ended = false;
      const end = () => (ended = true);
      run.then(end, end);
      await until(async () => ended || (await waiting()));
      return waiting();
    },
    async open() {
      await db.query("UPDATE pgpartition.gate SET passes = -1");
      await db.query(`SELECT pg_advisory_unlock(${GATE})`);
    },
    /** Ends every connection of the product, so that the stopped step is rolled back. */
    async cutConnections(run?: Promise<unknown>) {
      const ended = run?.catch(() => undefined);
      // A run in this process outlives them, and must not get to tidy up.
      await db.asSuperuser(`ALTER ROLE ${db.owner.name} NOLOGIN`);
      await db.query(`SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity
                       WHERE datname = current_database() AND application_name = 'pgpartition'`);
      await ended;
      await db.asSuperuser(`ALTER ROLE ${db.owner.name} LOGIN`);
    },
    remove: () =>
      db.query(
        "DROP FUNCTION pgpartition.gate CASCADE; DROP TABLE pgpartition.gate; DROP SEQUENCE pgpartition.gate_at",
      ),
  };
}

/** Cuts a run off in each of its steps in turn, each time with `between` before the next try. Returns the cuts. */
export async function cutAtEachStep(
  db,
  start: () => Promise<unknown>,
  between: () => unknown = () => undefined,
) {
  const gate = await installStepGate(db);
  for (let cuts = 0; ; cuts += 1) {
    // Some work is planned afresh each time, so every few tries the run is let one step further.
    await gate.closeAfter(Math.floor((cuts + 3) / 4));
    const run = start();
    const stopped = await gate.reached(run);
    if (stopped) await gate.cutConnections(run);
    await gate.open();
    if (!stopped) return (await gate.remove(), cuts);
    await between();
  }
}

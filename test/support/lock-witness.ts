import { locksOf } from "../../provider/engine/model/step/step";

const MODES = [
  "SHARE UPDATE EXCLUSIVE",
  "SHARE",
  "SHARE ROW EXCLUSIVE",
  "EXCLUSIVE",
  "ACCESS EXCLUSIVE",
];

/**
 * Compares the locks that each transactional step declares with those that `pg_locks` shows as it
 * is about to commit. A lock on an index counts as one on its table.
 */
export async function witnessLocks(db) {
  await db.query(`
    CREATE TABLE pgpartition.seen (relation oid, mode text);
    CREATE FUNCTION pgpartition.see() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      DELETE FROM pgpartition.seen;
      INSERT INTO pgpartition.seen SELECT relation, mode FROM pg_locks WHERE pid = pg_backend_pid() AND relation IS NOT NULL;
      RETURN NEW;
    END $$;
    CREATE TRIGGER see BEFORE INSERT ON pgpartition.journal_step FOR EACH ROW EXECUTE FUNCTION pgpartition.see()`);
  const relations = () =>
    db.query(`
      SELECT c.oid, n.nspname || '.' || t.relname AS name, c.oid <> t.oid AS index,
             ARRAY(SELECT a.relnamespace::regnamespace || '.' || a.relname FROM pg_partition_ancestors(t.oid) JOIN pg_class a ON a.oid = relid) AS above
        FROM pg_class c LEFT JOIN pg_index ON indexrelid = c.oid JOIN pg_class t ON t.oid = coalesce(indrelid, c.oid)
        JOIN pg_namespace n ON n.oid = t.relnamespace
       WHERE t.relkind IN ('r', 'p') AND n.nspname !~ '^(pg_|pgpartition|information_schema)'
         -- A rewrite's working tables are not in use, nor those that it has replaced.
         AND t.relname !~ '^(pgpartition|replaced)_'`);
  let before = await relations();
  const witness = {
    steps: 0,
    mismatches: [],
    async onStep(step) {
      const [seen, declared] = [{}, {}];
      const raise = (strongest, name, mode) => {
        if (MODES.indexOf(mode) > MODES.indexOf(strongest[name])) strongest[name] = mode;
      };
      for (const { relation, mode } of await db.query("TABLE pgpartition.seen")) {
        const found = before.find(({ oid }) => oid === relation);
        if (found)
          raise(
            seen,
            found.name,
            mode
              .replace(/Lock$/, "")
              .replace(/\B[A-Z]/g, " $&")
              .toUpperCase(),
          );
      }
      for (const { table, mode, subtree } of locksOf(step)) {
        const name = `${table.schema}.${table.name}`;
        for (const each of before)
          if (each.name === name || (subtree && each.above.includes(name)))
            raise(declared, each.name, mode);
      }
      const blocking = (mode) => (MODES.indexOf(mode) > 0 ? mode : "nothing that blocks");
      for (const name of step.run === "transaction" ? Object.keys({ ...seen, ...declared }) : []) {
        // One that works through a queue takes no lock once that is empty.
        const isIdle = step.repeats && blocking(seen[name]) !== seen[name];
        if (blocking(seen[name]) !== blocking(declared[name]) && !isIdle) {
          witness.mismatches.push(
            `${step.summary}: ${name} declared ${declared[name]}, seen ${seen[name]}`,
          );
        }
      }
      witness.steps += 1;
      before = await relations();
    },
  };
  return witness;
}

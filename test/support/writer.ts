import { setTimeout as sleep } from "node:timers/promises";

/**
 * Writes without pause on a connection of its own. `sql` gets a counter as $1. Its lock_timeout
 * makes the server itself fail a write that waits too long, so a busy machine cannot.
 */
export async function startWriter(db, sql: string, { lockTimeout = "2s" } = {}) {
  const client = await db.connect();
  await client.query(`SET lock_timeout = '${lockTimeout}'`);
  const result = { written: 0, errors: [] };
  let stopping = false;
  const loop = (async () => {
    while (!stopping) {
      await client.query(sql, [result.written + 1]).then(
        () => (result.written += 1),
        (error) => result.errors.push(error.message),
      );
      await sleep(2);
    }
  })();
  return {
    async stop() {
      stopping = true;
      await loop;
      return result;
    },
  };
}

export const INSERT_EVENT = "INSERT INTO events (note) VALUES ('written ' || $1::int)";

/** Holds a read lock on a table and its partitions until `release` is called. */
export async function holdAsReader(db, table = "events") {
  const client = await db.connect();
  await client.query(`SET application_name = 'slow report'; BEGIN; SELECT count(*) FROM ${table}`);
  return { pid: client.processID, release: () => client.query("COMMIT") };
}

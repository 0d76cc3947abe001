/** Makes it this moment for the keeper and the gate, and for deployments under `onTestClock`. */
export function setClock(db, moment: Date) {
  return db.query(`CREATE OR REPLACE FUNCTION pgpartition.clock() RETURNS timestamptz
    LANGUAGE sql STABLE AS $$ SELECT timestamptz '${moment.toISOString()}' $$`);
}

/** For a mock of read-server.ts, since deployments go by the server's own clock. */
export function onTestClock(real) {
  const readServer = async (session) => {
    const server = await real.readServer(session);
    const [{ now }] = await session.query("SELECT pgpartition.clock_key()::text AS now");
    return { ...server, now: BigInt(now) };
  };
  return { ...real, readServer };
}

import { setTimeout as sleep } from "node:timers/promises";

/** Inserts, updates and deletes in one old day without pause, doing the same to a plain table `twin`. */
export async function startOldWriter(db, date: string, url = db.url) {
  const client = await db.connect(url);
  const result = { errors: [], writes: 0 };
  let stopping = false;
  const both = (sql: string) =>
    ["events", "twin"].map((table) => sql.replaceAll("$table", table)).join(";");
  const loop = (async () => {
    for (let turn = 1; !stopping; turn += 1) {
      const sql = [
        `INSERT INTO $table (id, created_at, note) OVERRIDING SYSTEM VALUE VALUES (${-turn}, '${date}', 'late')`,
        `UPDATE $table SET note = E'turn\\n${turn}' WHERE id IN (${turn}, ${1 - turn}) AND created_at::date = '${date}'`,
        `DELETE FROM $table WHERE id = ${turn} AND created_at::date = '${date}'`,
      ][turn % 3];
      await client.query(`SET lock_timeout = '5s'; ${both(sql)}`).then(
        () => (result.writes += 1),
        ({ message }) => result.errors.push(message),
      );
      await sleep(5);
    }
  })();
  return async () => {
    stopping = true;
    await loop;
    return result;
  };
}

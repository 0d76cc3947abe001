import type { Database } from "../database/connection/database";
import { sqlState } from "../database/connection/explain-sql-error";
import { Answers } from "./answers";
import type { Reading } from "./inspect";
import { readServer } from "./snapshot/read-server";

// The snapshot lists a table that another runner has dropped by the time its rows are read.
const OVERTAKEN = ["42P01", "XX000", "40P01"];
const ATTEMPTS = 5;

/** Runs `work` in a read-only transaction, and again if the schema changed under it. */
export async function readDatabase<Result>(
  database: Database,
  work: (reading: Reading) => Promise<Result>,
): Promise<Result> {
  for (let attempt = 1; ; attempt += 1) {
    try {
      return await database.read(async (session) =>
        work({ session, server: await readServer(session), answers: new Answers() }),
      );
    } catch (error) {
      if (attempt === ATTEMPTS || !OVERTAKEN.includes(sqlState(error) ?? "")) throw error;
    }
  }
}

import type { Database, Session } from "../database/connection/database";
import { hasState } from "../database/connection/sql-state";
import type { Server } from "../model/snapshot/snapshot";
import { Answers } from "./answers";
import { readServer } from "./snapshot/read-server";

const ATTEMPTS = 5;

/** Runs `work` in a read-only transaction, and again if the schema changed under it. */
export async function readDatabase<Result>(
  database: Database,
  work: (reading: ReadTransaction) => Promise<Result>,
): Promise<Result> {
  for (let attempt = 1; ; attempt += 1) {
    try {
      return await database.read(async (session) => {
        const server = await readServer(session);
        return work({ session, server, answers: new Answers(server) });
      });
    } catch (error) {
      // The snapshot lists a table that another runner has dropped by the time its rows are read.
      const overtaken = hasState(error, "undefined_table", "internal_error", "deadlock_detected");
      if (attempt === ATTEMPTS || !overtaken) throw error;
    }
  }
}

/** One read-only transaction, and what has been learnt in it. */
export interface ReadTransaction {
  readonly session: Session;
  readonly server: Server;
  readonly answers: Answers;
}

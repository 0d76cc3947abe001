import { readDatabase } from "../inspect/read-database";
import { readJournal } from "../inspect/read-journal";
import type { HistoryOptions, HistoryResult } from "../model/public/public-types";
import { wholeNumber } from "../model/spec/fields";
import { parseArgs } from "../model/spec/parse-args";
import { withDatabase } from "./connect";
import { selectTables } from "./shared/select-tables";

/** The journal, newest run first. A pass with nothing to do leaves no entry. */
export async function history(options: HistoryOptions = {}): Promise<HistoryResult> {
  const limit = parseArgs(wholeNumber(1).default(20), options.limit, ["limit"]);
  return withDatabase(options.connection, async (database) => {
    const tables = await selectTables(database, options.tables);
    const wanted = {
      tables: options.tables?.length ? tables : undefined,
      failed: options.failed ?? false,
      limit,
    };
    const runs = await readDatabase(database, (reading) => readJournal(reading, wanted));
    return { runs };
  });
}

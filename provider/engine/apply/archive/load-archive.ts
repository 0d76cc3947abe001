import { from as copyFrom } from "pg-copy-streams";
import type { Database } from "../../database/connection/database";
import { withConnection } from "../../database/connection/with-connection";
import { PgPartitionError } from "../../model/error";
import { ROWS_FILE } from "../../model/spec/manifest";
import { call } from "../../model/sql/call";
import { identifier, qualified, regclass } from "../../model/sql/quote";
import type { Load, Verify } from "../../model/step/transfer";
import { withStore } from "./open-store";
import { EXACT_TEXT, readRows, verifyRows } from "./read-archive";
import { pathIn } from "./store";
import type { TransferContext } from "./transfer-context";

/**
 * Adds an archive's rows to a detached table, all or none, and never twice. They pass through a
 * table of text, so that columns may have been added, renamed or retyped. Returns the rows.
 */
export function loadArchive(
  database: Database,
  { archive: { place, folder, manifest }, target, columns }: Load,
  context: TransferContext,
): Promise<number> {
  return withStore(place, (store) =>
    withConnection(database.settings, (own) =>
      own.streaming(async (session, client) => {
        await session.query(`SELECT pgpartition.claim(${regclass(target)}) ${EXACT_TEXT}`);
        const owed = await session.query(
          `UPDATE pgpartition.archive
           SET restored_at = (
             SELECT expired_at
             FROM pgpartition.expired_partition
             WHERE relation = ${regclass(target)})
           WHERE (table_id, id) = ($1, $2) AND restored_at IS NULL
           RETURNING id`,
          [context.tableId, manifest.id],
        );
        if (owed.length === 0) return 0;
        const staging = `pgpartition.loading_${manifest.id.replaceAll("-", "")}`;
        await session.query(
          call(
            "run",
            `CREATE UNLOGGED TABLE ${staging} (${columns.map((_, at) => `c${at} text`).join(", ")})`,
            target,
          ),
        );
        const copy = client.query(
          copyFrom(`COPY ${staging} FROM STDIN (FORMAT csv, HEADER, ENCODING 'UTF8')`),
        );
        await readRows(store, folder, manifest, copy, context);
        if (copy.rowCount !== manifest.rows)
          throw new PgPartitionError(
            "refused",
            `${pathIn(folder, ROWS_FILE)} has ${copy.rowCount} rows, and its manifest says ${manifest.rows}. Check the storage.`,
          );
        const taken = columns.flatMap((column, at) =>
          column ? { name: identifier(column.name), value: `CAST(c${at} AS ${column.type})` } : [],
        );
        const insertion = `
          INSERT INTO ${qualified(target)} (${taken.map(({ name }) => name).join(", ")})
          SELECT ${taken.map(({ value }) => value).join(", ")}
          FROM ${staging}`;
        await session.query(
          [
            call("run", insertion, target),
            call("drop_table", staging, "scratch"),
            call("roll_up_for_load", context.tableId, target),
            call("run", `ANALYZE ${qualified(target)}`, target),
          ].join(";"),
        );
        return manifest.rows;
      }),
    ),
  );
}

export async function verifyArchive(
  { archive: { place, folder, manifest } }: Verify,
  context: TransferContext,
): Promise<number> {
  await withStore(place, (store) => verifyRows(store, folder, manifest, context));
  return 0;
}

import type { Question } from "../../model/snapshot/question";
import { literal, type QualifiedName } from "../../model/sql/quote";
import type { StoredArchive } from "../../model/step/transfer";
import { rowsOf } from "../sql/json-rows";
import { idOf, nameOf } from "../sql/relations";

// What the pgpartition schema holds beyond a table's record.

export const ONLY_THE_KEEPER_IS_SCHEDULED: Question<boolean | null> = {
  sql: "SELECT bool_and(spec#>>'{declared,runner}' = 'pg_cron') FROM pgpartition.schedule",
};

export type KnownArchive = StoredArchive & { readonly restoredAt?: string };

/** The archives whose tables have gone, oldest first. Only those of `partition` have their manifest. */
export function archivesOf(
  table: QualifiedName,
  partition: string,
): Question<(KnownArchive & { partition: string })[]> {
  return rowsOf(`
    SELECT partition_name AS partition, place, folder, restored_at AS "restoredAt",
      CASE partition_name WHEN ${literal(partition)} THEN manifest END AS manifest
    FROM pgpartition.archive
    WHERE table_id = ${idOf(table)}
      AND manifest IS NOT NULL
      AND NOT EXISTS (SELECT FROM pg_class WHERE oid = relation)
    ORDER BY created_at`);
}

/** Whether any of these held tables left a table that has since been dropped and made again. */
export function leftAnotherTable(held: readonly number[], root: number): Question<boolean> {
  return {
    sql: `
      SELECT EXISTS (
        SELECT FROM pgpartition.held_shape
        WHERE relation = ANY ('{${held.join()}}'::oid[]) AND own_oid = relation AND table_oid <> ${root})`,
  };
}

/** The table that a relation is a partition of. */
export function rootAbove(oid: number): Question<QualifiedName | null> {
  return { sql: nameOf(`nullif(pg_partition_root(${oid}), ${oid})`) };
}

/** The stack that has a relation under the name that it had before. */
export function stackOfRelation(oid: number): Question<string | null> {
  return { sql: `SELECT max(stack) FROM pgpartition.managed_table WHERE relation = ${oid}::oid` };
}

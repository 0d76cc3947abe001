import type { Session } from "../../database/connection/database";
import type { Progress, Rewrite } from "../../model/snapshot/rewrite";
import type { Server } from "../../model/snapshot/snapshot";
import type { TableRecord } from "../../model/snapshot/table-record";
import type { QualifiedName } from "../../model/sql/quote";
import { jsonRows, namesAsValues } from "../sql/json-rows";
import { recordsSql } from "../sql/records";
import { PROGRESS, REWRITES } from "../sql/rewrites";

/** JSON carries each bigint as text. */
type AsJson<Value> = Value extends bigint
  ? string
  : Value extends object
    ? { [Key in keyof Value]: AsJson<Value[Key]> }
    : Value;

const toBigInt = (text: string | undefined): bigint | undefined =>
  text === undefined ? undefined : BigInt(text);

/** The catalog's record of each of `tables`, in their order. */
export async function readRecords(
  session: Session,
  server: Server,
  tables: readonly QualifiedName[],
): Promise<(TableRecord | undefined)[]> {
  if (server.catalog.version === 0) return [];
  const rows = await jsonRows<
    AsJson<Omit<TableRecord, "revision" | "rewrites">> & {
      revision?: number;
      hasRewrites?: boolean;
    }
  >(session, recordsSql(server), namesAsValues(tables));
  const rewrites = rows.some(({ hasRewrites }) => hasRewrites)
    ? await jsonRows<Rewrite & { position: number }>(session, REWRITES, namesAsValues(tables))
    : [];
  return rows.map(({ revision, lastRun, ...row }, at) =>
    revision === undefined
      ? undefined
      : {
          ...row,
          revision,
          rewrites: rewrites.filter(({ position }) => position === at + 1),
          tightenedAt: toBigInt(row.tightenedAt),
          jumpedAt: toBigInt(row.jumpedAt),
          sizeCutoff: toBigInt(row.sizeCutoff),
          clockSeen: toBigInt(row.clockSeen),
          clockStride: BigInt(row.clockStride),
          kept: row.kept.map((each) => ({ ...each, keptAt: BigInt(each.keptAt) })),
          pace: row.pace.map((each) => ({
            ...each,
            reading: BigInt(each.reading),
            allowance: BigInt(each.allowance),
            countedFrom: toBigInt(each.countedFrom ?? undefined),
          })),
          levels: row.levels.map((level) => ({
            ...level,
            coveredFrom: toBigInt(level.coveredFrom),
            coveredUntil: toBigInt(level.coveredUntil),
            expiredUntil: toBigInt(level.expiredUntil),
            tightenedCutoff: toBigInt(level.tightenedCutoff),
            lastPresent: toBigInt(level.lastPresent),
          })),
          maintainedAt: toBigInt(row.maintainedAt),
          restored: row.restored.map(({ parent, from, to, keptUntil }) => ({
            parent,
            from: BigInt(from),
            to: BigInt(to),
            keptUntil: BigInt(keptUntil),
          })),
          expired: row.expired.map((each) => ({
            ...each,
            expiredAt: BigInt(each.expiredAt),
            postponed: BigInt(each.postponed),
          })),
          lastRun: lastRun && { ...lastRun, startedAt: BigInt(lastRun.startedAt) },
        },
  );
}

export async function readProgress(
  session: Session,
  rewrite: string,
): Promise<Progress | undefined> {
  const [row] = await session.query<{ progress: Progress }>(
    `SELECT (${PROGRESS}) AS progress FROM pgpartition.rewrite job WHERE name = $1`,
    [rewrite],
  );
  return row?.progress;
}

import type { Session } from "../database/connection/database";
import { identifier } from "../model/sql/quote";
import { readRoutine, type Script } from "../model/sql/split-script";

/** Why a script cannot run as one transaction, by its statements and by what they name in this session. */
export async function whyScriptCommits(
  session: Session,
  { commitsBecause, procedures, rebuilt }: Script,
): Promise<string | undefined> {
  if (commitsBecause !== undefined) return commitsBecause;
  const partitioned =
    rebuilt.length === 0
      ? []
      : await session.query(
          `SELECT FROM pg_catalog.unnest($1::text[]) name
     JOIN pg_catalog.pg_class ON oid = pg_catalog.to_regclass(name) AND relkind IN ('p', 'I')`,
          [rebuilt],
        );
  if (partitioned.length > 0) return "it reindexes or clusters a partitioned table";

  // A set also yields what is added to it on the way.
  const names = new Set(procedures);
  for (const name of names) {
    const bodies = await session.query<{ source: string; isCompiled: boolean }>(
      `SELECT prosrc AS source, probin IS NOT NULL AS "isCompiled"
       FROM pg_catalog.pg_proc
       WHERE proname = $1 AND prokind = 'p'`,
      [name],
    );
    for (const { source, isCompiled } of bodies) {
      const { commits, calls } = await readRoutine(source);
      if (commits || isCompiled) return `the procedure ${identifier(name)} may commit`;
      for (const call of calls) names.add(call);
    }
  }
  return undefined;
}

import type { Session } from "../connection/database";
import { KEY_SAMPLE_SIZE } from "../keys/highest-key";
import { ascending, compareKeys, type KeyRange } from "../keys/key-range";
import { isIntegerKey, keyTypeOf, parseBound, parseKey, type PartitionKey } from "../keys/key-type";
import { identifier, qualified, type QualifiedName } from "../sql/quote";
import type { Relation, RowFacts } from "./snapshot";

// Each table read stays locked until the transaction ends, and the lock table is shared.
const TABLES_PER_QUERY = 50;

interface Subject {
  readonly table: QualifiedName;
  readonly relation: Relation;
}

export function rangeKeyOf({ strategy, key }: Relation): PartitionKey | undefined {
  const [only] = key;
  if (strategy !== "range" || key.length !== 1 || only?.column === undefined) return undefined;
  const type = keyTypeOf(only.type);
  return type && { column: only.column, type };
}

/** For each of `subjects`, in their order. */
export async function readRowFacts(
  session: Session,
  subjects: readonly (Subject | undefined)[],
): Promise<(RowFacts | undefined)[]> {
  const probes = subjects.map((subject) => subject && probeOf(subject));
  const spans = await readDefaultSpans(session, probes);
  const facts: (RowFacts | undefined)[] = [];
  for (const [at, probe] of probes.entries()) {
    facts.push(
      probe && { inDefault: spans.get(at), highestKeys: await readHighestKeys(session, probe) },
    );
  }
  return facts;
}

interface Probe {
  readonly key: PartitionKey;

  readonly defaultRows?: string;
  readonly rangesDescending: readonly string[];
}

// A role for previews may be able to read the parent alone; an owner under forced row security,
// the partitions alone.
function probeOf({ table, relation }: Subject): Probe | undefined {
  const key = rangeKeyOf(relation);
  const attached = relation.partitions.filter(({ detachPending }) => !detachPending);
  const direct = attached.every(({ readable }) => readable);
  if (!key || !(direct || relation.readable)) return undefined;
  const fallback = attached.find(({ bound }) => bound === "DEFAULT");
  const ranges = isIntegerKey(key.type) ? attached.filter((each) => each !== fallback) : [];
  return {
    key,
    defaultRows: fallback?.readable ? qualified(fallback.name) : undefined,
    rangesDescending: direct
      ? ascending(ranges.map(({ name, bound }) => ({ name, ...parseBound(key.type, bound) })))
          .reverse()
          .map(({ name }) => qualified(name))
      : [qualified(table)],
  };
}

async function readDefaultSpans(
  session: Session,
  probes: readonly (Probe | undefined)[],
): Promise<Map<number, KeyRange>> {
  const selects = probes.flatMap((probe, at) => {
    if (!probe?.defaultRows) return [];
    const column = identifier(probe.key.column);
    return `SELECT ${at} AS at, min(${column})::text AS low, max(${column})::text AS high FROM ${probe.defaultRows}`;
  });
  const spans = new Map<number, KeyRange>();
  for (let next = 0; next < selects.length; next += TABLES_PER_QUERY) {
    const rows = await readAndUnlock<{ at: number; low: string | null; high: string }>(
      session,
      selects.slice(next, next + TABLES_PER_QUERY).join(" UNION ALL "),
    );
    for (const { at, low, high } of rows) {
      const type = probes[at]?.key.type;
      if (type && low !== null) {
        spans.set(at, { from: parseKey(type, low), to: parseKey(type, high) + 1n });
      }
    }
  }
  return spans;
}

async function readHighestKeys(session: Session, probe: Probe): Promise<bigint[]> {
  if (!isIntegerKey(probe.key.type)) return [];
  const column = identifier(probe.key.column);
  // The outer LIMIT ends the reading at the first partitions that hold enough rows.
  const topOf = async (sources: readonly string[]): Promise<bigint[]> => {
    const selects = sources.map(
      (source) => `(SELECT ${column}::bigint AS key FROM ${source} WHERE ${column} IS NOT NULL
                     ORDER BY ${source}.${column} DESC LIMIT ${KEY_SAMPLE_SIZE})`,
    );
    const sql = `SELECT key FROM (${selects.join(" UNION ALL ")}) keys LIMIT ${KEY_SAMPLE_SIZE}`;
    return (await readAndUnlock<{ key: string }>(session, sql)).map(({ key }) => BigInt(key));
  };
  const keys: bigint[] = [];
  const { rangesDescending: ranges, defaultRows } = probe;
  for (let at = 0; at < ranges.length && keys.length < KEY_SAMPLE_SIZE; at += TABLES_PER_QUERY) {
    keys.push(...(await topOf(ranges.slice(at, at + TABLES_PER_QUERY))));
  }
  if (defaultRows) keys.push(...(await topOf([defaultRows])));
  return keys.sort(compareKeys).slice(-KEY_SAMPLE_SIZE);
}

/** Rolling back to a savepoint releases the locks that the query took. */
export async function readAndUnlock<Row>(session: Session, sql: string): Promise<Row[]> {
  const rows = await session.query<Row>(
    `SAVEPOINT probe; SET LOCAL max_parallel_workers_per_gather = 0; ${sql}`,
  );
  await session.query("ROLLBACK TO probe; RELEASE probe");
  return rows;
}

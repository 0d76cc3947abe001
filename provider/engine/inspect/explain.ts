import { setImmediate } from "node:timers/promises";
import type { Session } from "../database/connection/database";
import { USE_OWN_PATH, usePath } from "../database/search-path";
import { readAndUnlock } from "./read-and-unlock";

export interface QueryPlan {
  readonly Output?: string[];
  readonly Filter?: string;
}

/** Plans a query, under the names that a schema's declared SQL sees, and runs nothing. */
export type Explain = (schema: string, query: string) => Promise<QueryPlan>;

type Explained = { readonly "QUERY PLAN": [{ readonly Plan: QueryPlan }] };

const EXPLAIN = "EXPLAIN (VERBOSE, COSTS OFF, FORMAT JSON)";

export function explainOn(session: Session): Explain {
  return async (schema, query) => {
    const [row] = await readAndUnlock<Explained>(
      session,
      `${usePath({ schema }, { isDeclared: true })}; ${EXPLAIN} ${query}`,
    );
    return row?.["QUERY PLAN"][0].Plan ?? {};
  };
}

/**
 * For many tables at once: all that they ask for at the same time travels in one message, and
 * nothing twice. After a failure, which all of them then share, the transaction is of no more use.
 */
export function explainTogether(session: Session): Explain {
  const known = new Map<string, Promise<QueryPlan>>();
  let batch: { queries: Map<string, string[]>; plans: Promise<Map<string, QueryPlan>> } | undefined;
  const keyOf = (schema: string, query: string): string => `${schema}\0${query}`;

  const send = async (queries: Map<string, string[]>): Promise<Map<string, QueryPlan>> => {
    await setImmediate();
    batch = undefined;
    const script = [...queries].flatMap(([schema, each]) => [
      usePath({ schema }, { isDeclared: true }),
      ...each.map((query) => `${EXPLAIN} ${query}`),
      USE_OWN_PATH,
    ]);
    const rows = (await session.queryAll<Partial<Explained>>(script.join(";\n"))).flatMap(
      (row) => row["QUERY PLAN"] ?? [],
    );
    const keys = [...queries].flatMap(([schema, each]) =>
      each.map((query) => keyOf(schema, query)),
    );
    return new Map(keys.map((key, at) => [key, rows[at]?.Plan ?? {}]));
  };

  return (schema, query) => {
    const key = keyOf(schema, query);
    const asked = known.get(key);
    if (asked) return asked;
    if (!batch) {
      const queries = new Map<string, string[]>();
      batch = { queries, plans: send(queries) };
    }
    batch.queries.set(schema, [...(batch.queries.get(schema) ?? []), query]);
    const plan = batch.plans.then((plans) => plans.get(key) ?? {});
    known.set(key, plan);
    return plan;
  };
}

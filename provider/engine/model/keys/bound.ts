import { identifier, literal } from "../sql/quote";

export type Value = { readonly text: string } | "NULL" | "MINVALUE" | "MAXVALUE";

/** A `FOR VALUES` clause, for a key of any type. */
export type Bound =
  | { readonly kind: "default" }
  | { readonly kind: "list"; readonly values: readonly Value[] }
  | { readonly kind: "range"; readonly from: readonly Value[]; readonly to: readonly Value[] }
  | { readonly kind: "hash"; readonly modulus: number; readonly remainder: number };

const valueSql = (value: Value): string =>
  typeof value === "string" ? value : literal(value.text);
const valuesSql = (values: readonly Value[]): string => values.map(valueSql).join(", ");

export function listBound(values: readonly Value[]): string {
  return `FOR VALUES IN (${valuesSql(values)})`;
}

export function rangeBound(from: readonly Value[], to: readonly Value[]): string {
  return `FOR VALUES FROM (${valuesSql(from)}) TO (${valuesSql(to)})`;
}

export function hashBound(modulus: number, remainder: number): string {
  return `FOR VALUES WITH (MODULUS ${modulus}, REMAINDER ${remainder})`;
}

const TOKEN = /E?'(?:[^']|'')*'|[^\s,()']+|[()]/g;

/** Reads a clause that this file wrote, or that PostgreSQL printed. */
export function readBound(bound: string): Bound {
  if (bound === "DEFAULT") return { kind: "default" };
  const lists: Value[][] = [];
  let open: Value[] | undefined;
  for (const [token] of bound.matchAll(TOKEN)) {
    if (token === "(") lists.push((open = []));
    else if (token === ")") open = undefined;
    else open?.push(readValue(token));
  }
  const [first = [], second = []] = lists;
  if (bound.startsWith("FOR VALUES IN")) return { kind: "list", values: first };
  if (bound.startsWith("FOR VALUES FROM")) return { kind: "range", from: first, to: second };
  const [modulus = 1, remainder = 0] = (bound.match(/\d+/g) ?? []).map(Number);
  return { kind: "hash", modulus, remainder };
}

function readValue(token: string): Value {
  if (token === "NULL" || token === "MINVALUE" || token === "MAXVALUE") return token;
  if (!token.endsWith("'")) return { text: token };
  const escaped = token.startsWith("E");
  const text = token.slice(escaped ? 2 : 1, -1).replaceAll("''", "'");
  return { text: escaped ? text.replaceAll("\\\\", "\\") : text };
}

export function valuesOf(bound: Bound): readonly Value[] {
  if (bound.kind === "range") return [...bound.from, ...bound.to];
  return bound.kind === "list" ? bound.values : [];
}

/** A key column, and how its values compare. */
export interface Comparable {
  readonly column?: string;
  readonly expression?: string;
  readonly collation?: string;
  readonly operators?: readonly string[];
}

const OPERATORS = ["<", "<=", "=", ">=", ">"];

/** The key's own operator, which means the same on any search path. */
export function operatorOf({ operators }: Comparable, usual: string): string {
  return operators?.[OPERATORS.indexOf(usual)] ?? usual;
}

export const keySql = ({ column = "", expression }: Comparable): string =>
  expression === undefined ? identifier(column) : `(${expression})`;
const collated = (key: Comparable): string =>
  keySql(key) + (key.collation ? ` COLLATE ${key.collation}` : "");

/** The condition that the rows of a list or range partition meet, in the form that spares ATTACH a scan. */
export function boundPredicate(keys: readonly Comparable[], clause: string): string {
  const bound = readBound(clause);
  const present = keys.map((key) => `${keySql(key)} IS NOT NULL`);
  if (bound.kind === "range") {
    const ends = [compare(keys, bound.from, ">"), compare(keys, bound.to, "<")];
    return [...present, ...ends.filter((end) => end !== undefined)].join(" AND ");
  }
  const values = valuesOf(bound).filter((value) => value !== "NULL");
  const [key = {}] = keys;
  return values.length < valuesOf(bound).length
    ? `(${keySql(key)} IS NULL OR ${among(key, values)})`
    : `${keySql(key)} IS NOT NULL AND ${among(key, values)}`;
}

/**
 * Whether a row of `table` meets any of these bound predicates. For `key IS NOT NULL AND (... OR ...)`,
 * some minor releases of PostgreSQL skip a default partition, so the planner is not let in.
 */
export function anyBound(
  table: { readonly partitions: readonly unknown[] },
  predicates: readonly string[],
): string {
  const any = predicates.join(" OR ");
  return table.partitions.length > 0 ? `(${any}) IS TRUE` : any;
}

function among(key: Comparable, values: readonly Value[]): string {
  if (values.length === 0) return "false";
  // IN takes whichever "=" is on the search path.
  if (!key.operators) return `${collated(key)} IN (${valuesSql(values)})`;
  const arms = values.map((value) => `${collated(key)} ${operatorOf(key, "=")} ${valueSql(value)}`);
  return `(${arms.join(" OR ")})`;
}

function compare(
  keys: readonly Comparable[],
  end: readonly Value[],
  side: "<" | ">",
): string | undefined {
  const finite = end.filter((value) => typeof value !== "string");
  const next = end[finite.length];
  const inclusive = side === ">" ? next !== "MAXVALUE" : next === "MAXVALUE";
  const arms = finite.map((_, last) =>
    finite
      .slice(0, last + 1)
      .map((value, at) => {
        const operator =
          at < last ? "=" : side + (inclusive && at === finite.length - 1 ? "=" : "");
        const key = keys[at] ?? {};
        return `${collated(key)} ${operatorOf(key, operator)} ${valueSql(value)}`;
      })
      .join(" AND "),
  );
  return arms.length > 1 ? `(${arms.join(" OR ")})` : arms[0];
}

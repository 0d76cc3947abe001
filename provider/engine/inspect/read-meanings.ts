import type { Session } from "../connection/database";
import type { ShapeSpec } from "../spec/shape-spec";
import { realType } from "../sql/serial-types";
import { canonicalSql, type Expression } from "./canonical-sql";
import type { Shape } from "./snapshot";

/** What the SQL in a declaration means to this server, so that spelling is never a difference. */
export interface Meanings {
  sameType(declared: string, actual: string): boolean;
  /** For a domain, the type beneath it. */
  baseType(declared: string): string;
}

const nullOf = (type: string): string => `CAST(NULL AS ${realType(type)})`;

// COALESCE of a domain and an untyped NULL has the type beneath the domain.
const baseNullOf = (type: string): string => `COALESCE(${nullOf(type)}, NULL)`;

/** Also refuses a type or an expression that the server would refuse. */
export async function readMeanings(
  session: Session,
  schema: string,
  declared: ShapeSpec,
  actual: Shape | undefined,
): Promise<Meanings> {
  const types = await canonicalSql(
    session,
    schema,
    [],
    [
      ...declared.columns.map(({ type }, at) => ({
        sql: nullOf(type),
        place: `columns[${at}].type`,
      })),
      ...declared.columns.map(({ type }) => ({ sql: baseNullOf(type) })),
      ...(actual?.columns ?? []).map(({ type }) => ({ sql: nullOf(type) })),
    ],
  );
  const variables = declared.columns.map(({ name, type }, slot) => ({
    name,
    type: realType(type),
    slot,
  }));
  await canonicalSql(session, schema, variables, declaredExpressions(declared));
  const spelling = (type: string): string => types.get(nullOf(type)) ?? type;
  return {
    sameType: (one, other) => spelling(one) === spelling(other),
    baseType: (type) =>
      /NULL::([^()]*(\(\d+\)[^()]*)?)/.exec(types.get(baseNullOf(type)) ?? "")?.[1] ?? type,
  };
}

function declaredExpressions({ columns, checks, indexes }: ShapeSpec): Expression[] {
  const cast = (sql: string | undefined, type: string, place: string): Expression[] =>
    sql === undefined ? [] : [{ sql: `CAST((${sql}) AS ${realType(type)})`, place }];
  const condition = (sql: string | undefined, place: string): Expression[] =>
    sql === undefined ? [] : [{ sql: `(${sql}) IS TRUE`, place }];
  return [
    ...columns.flatMap((column, at) => [
      ...cast(column.default, column.type, `columns[${at}].default`),
      ...cast(column.generated, column.type, `columns[${at}].generated`),
    ]),
    ...checks.flatMap(({ expression }, at) => condition(expression, `checks[${at}].expression`)),
    ...indexes.flatMap(({ where }, at) => condition(where, `indexes[${at}].where`)),
  ];
}

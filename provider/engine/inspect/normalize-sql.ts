import {
  counterpart,
  declaredDefinition,
  type NormalizedSql,
} from "../model/snapshot/normalized-sql";
import type { Shape } from "../model/snapshot/shape";
import type { ShapeSpec } from "../model/spec/shape-spec";
import { type ReadIndex, readIndexDefinition } from "../model/sql/index-definition";
import { realType } from "../model/sql/serial-types";
import { canonicalSql, type Expression, isVolatile, type Variable } from "./canonical-sql";
import type { Explain } from "./explain";

const nullOf = (type: string): string => `CAST(NULL AS ${realType(type)})`;

// COALESCE of a domain and an untyped NULL has the type beneath the domain.
const baseNullOf = (type: string): string => `COALESCE(${nullOf(type)}, NULL)`;

const value = (sql = "NULL", type?: string): string =>
  type ? `CAST((${sql}) AS ${realType(type)})` : sql;
const condition = (sql = "true"): string => `(${sql}) IS TRUE`;

/** Also refuses a type or an expression that the server would refuse. */
export async function normalizeSql(
  explain: Explain,
  schema: string,
  declared: ShapeSpec,
  actual: Shape | undefined,
): Promise<NormalizedSql> {
  const types = await canonicalSql(
    explain,
    schema,
    [],
    [
      ...declared.columns.map(({ type }, at) => ({
        sql: nullOf(type),
        place: `columns[${at}].type`,
      })),
      ...[...declared.columns, ...(actual?.columns ?? [])].flatMap(({ type }) => [
        { sql: nullOf(type) },
        { sql: baseNullOf(type) },
      ]),
    ],
  );

  const indexes = new Map<string, ReadIndex>();
  for (const definition of [
    ...declared.indexes.map((index) => declaredDefinition(index, declared)),
    ...(actual?.indexes ?? []).map((index) => index.definition),
  ]) {
    indexes.set(definition, await readIndexDefinition(definition));
  }

  // A renamed column takes the slot, and the type, of its declaration on both sides.
  const variables = declared.columns.map(({ name, type }, slot) => ({
    name,
    type: realType(type),
    slot,
  }));
  const wanted = await canonicalSql(
    explain,
    schema,
    variables,
    declaredExpressions(declared, indexes),
  );
  const found = actual
    ? await canonicalSql(
        explain,
        schema,
        actualVariables(declared, actual),
        actualExpressions(declared, actual, indexes),
      )
    : new Map<string, string>();
  const same = (one: string, other: string): boolean =>
    !wanted.has(one) || !found.has(other) || wanted.get(one) === found.get(other);

  const volatile = new Set<string>();
  for (const column of actual ? declared.columns : []) {
    const sql = counterpart(column, actual) ? undefined : column.default;
    if (sql && wanted.has(value(sql, column.type)) && (await isVolatile(explain, schema, sql))) {
      volatile.add(sql);
    }
  }
  return {
    typeName: (type) => types.get(nullOf(type))?.replace("NULL::", "") ?? type,
    baseType: (type) =>
      /NULL::([^()]*(\([\d,]+\)[^()]*)?)/.exec(types.get(baseNullOf(type)) ?? "")?.[1] ?? type,
    sameValue: (one, other, type) => same(value(one, type), value(other, type)),
    sameCondition: (one, other) => same(condition(one), condition(other)),
    isVolatile: (sql) => volatile.has(sql),
    index: (definition) => indexes.get(definition),
  };
}

function actualVariables(declared: ShapeSpec, actual: Shape): Variable[] {
  return actual.columns.map((column, at) => {
    const slot = declared.columns.findIndex((each) => counterpart(each, actual) === column);
    const type = realType(declared.columns[slot]?.type ?? column.type);
    return { name: column.name, type, slot: slot < 0 ? declared.columns.length + at : slot };
  });
}

function indexExpressions(index: ReadIndex | undefined): string[] {
  if (!index) return [];
  return [
    ...index.keys.map(({ expression }) => expression),
    ...index.include,
    condition(index.where),
  ];
}

function declaredExpressions(
  shape: ShapeSpec,
  indexes: ReadonlyMap<string, ReadIndex>,
): Expression[] {
  return [
    ...shape.columns.flatMap((column, at) =>
      (["default", "generated"] as const).map((field) => ({
        sql: value(column[field], column.type),
        place: `columns[${at}].${field}`,
      })),
    ),
    ...shape.checks.map(({ expression }, at) => ({
      sql: condition(expression),
      place: `checks[${at}].expression`,
    })),
    ...shape.indexes.flatMap((index, at) =>
      indexExpressions(indexes.get(declaredDefinition(index, shape))).map((sql) => ({
        sql,
        place: `indexes[${at}]`,
      })),
    ),
  ];
}

function actualExpressions(
  declared: ShapeSpec,
  actual: Shape,
  indexes: ReadonlyMap<string, ReadIndex>,
): Expression[] {
  return [
    ...declared.columns.flatMap((column) => {
      const found = counterpart(column, actual);
      return [found?.default, found?.generated].map((sql) => value(sql, column.type));
    }),
    ...actual.constraints.map(({ expression }) => condition(expression)),
    ...actual.indexes.flatMap(({ definition }) => indexExpressions(indexes.get(definition))),
  ].map((sql) => ({ sql }));
}

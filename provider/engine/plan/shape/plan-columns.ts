import { hasRows } from "../../inspect/questions/row-questions";
import { heapBytes } from "../../inspect/questions/storage-questions";
import { PgPartitionError } from "../../model/error";
import { fitName } from "../../model/keys/partition-name";
import { counterpart } from "../../model/snapshot/normalized-sql";
import type { Column, Shape } from "../../model/snapshot/shape";
import { keyColumnsOf } from "../../model/spec/layout-spec";
import type { ColumnSpec } from "../../model/spec/shape-spec";
import { identifier, literal, qualified } from "../../model/sql/quote";
import { realType } from "../../model/sql/serial-types";
import { transaction, type TransactionStep } from "../../model/step/step";
import { scanMs } from "../rules/pause";
import { columnSql } from "../steps/shape-sql";
import { assertNotDistributedBy } from "../tree/citus-limits";
import { addValidated } from "./plan-checks";
import { alterHeld, alterTable, type ShapeChange } from "./shape-change";
import { keepsRows } from "./type-change";

const CONVERT = `add convert: { method: "copy" } to have the rows copied online`;

// Sorting and writing an index takes about this many times as long as reading its table.
const INDEX_BUILD_SCANS = 10;

const isSerial = ({ type }: ColumnSpec): boolean => realType(type) !== type;
const hasColumn = (name: string) => (shape: Shape) =>
  shape.columns.some((each) => each.name === name);

function refuse({ name }: { name: string }, message: string): never {
  throw new PgPartitionError("refused", `Column "${name}": ${message}`);
}

function wantsNotNull(
  { declared, actual, mayDrop, newName }: ShapeChange,
  column: ColumnSpec,
): boolean {
  const kept = actual.constraints.find(
    ({ kind, name }) => kind === "primary key" && !mayDrop("constraint", name),
  );
  const key = declared.primaryKey ?? kept?.columns.map(newName) ?? [];
  return (
    column.notNull || column.identity !== undefined || isSerial(column) || key.includes(column.name)
  );
}

/** Why a column cannot become what is declared without every row being written again, if so. */
export function rewriteReason(
  { actual, normalized }: Pick<ShapeChange, "actual" | "normalized">,
  column: ColumnSpec,
): string | undefined {
  const found = counterpart(column, actual);
  if (!found) {
    if (column.default !== undefined && normalized.isVolatile(column.default)) {
      return "its default gives each row a value of its own, which would rewrite the table. Add it without the default and set that in the next deployment";
    }
    const computed =
      column.identity ??
      column.generated ??
      (isSerial(column) || normalized.typeName(column.type).startsWith("("));
    return computed
      ? "PostgreSQL would rewrite the table to add it. Add a plain column instead"
      : undefined;
  }
  if (
    column.generated !== undefined &&
    !normalized.sameValue(column.generated, found.generated, column.type)
  ) {
    return "a new generation expression would rewrite the table. Change it back";
  }
  const retyped = normalized.typeName(column.type) !== normalized.typeName(found.type);
  return retyped && !keepsRows(found.type, column.type, normalized)
    ? `the change from ${found.type} to ${column.type} would rewrite the table. Change it back`
    : undefined;
}

/** All that must come before indexes and constraints are built. */
export function planColumns(change: ShapeChange): TransactionStep[] {
  const pairs = change.declared.columns.map((column) => ({
    column,
    found: counterpart(column, change.actual),
  }));
  for (const { column } of pairs) {
    const reason = rewriteReason(change, column);
    if (reason) refuse(column, `${reason}, or ${CONVERT}.`);
  }
  return [
    ...pairs.flatMap(({ column, found }) =>
      found && found.name !== column.name ? rename(change, found, column) : [],
    ),
    ...pairs.flatMap(({ column, found }) =>
      found ? alter(change, column, found) : add(change, column),
    ),
    ...pairs.flatMap(({ column, found }) => comment(change, column, found)),
  ];
}

/** All that must wait until the old indexes and constraints are gone. */
export function planColumnDrops(change: ShapeChange): TransactionStep[] {
  const { declared, actual, table } = change;
  const relaxed = declared.columns.flatMap((column) => {
    if (!counterpart(column, actual)?.notNull || wantsNotNull(change, column)) return [];
    const clause = `ALTER ${identifier(column.name)} DROP NOT NULL`;
    return alterTable(change, `allow NULL in ${identifier(column.name)}`, [clause]);
  });
  const dropped = actual.columns
    .filter((found) => !declared.columns.some((column) => counterpart(column, actual) === found))
    .filter(({ name }) => change.mayDrop("column", name) || change.allowDataLoss.includes(name))
    // A generated column goes before those that it reads.
    .toSorted(
      (one, other) => Number(other.generated !== undefined) - Number(one.generated !== undefined),
    );
  return [
    ...relaxed,
    ...dropped.map((column) => {
      if (!change.allowDataLoss.includes(column.name)) {
        refuse(
          column,
          `${qualified(table)} has it, and it is not declared. Declare it, give its new name a renamedFrom, or add "${column.name}" to allowDataLoss to drop its data.`,
        );
      }
      assertUnused(column);
      const clause = `DROP COLUMN ${identifier(column.name)}`;
      const inHeld = alterHeld(change, clause, hasColumn(column.name));
      return alterTable(change, `drop the column ${identifier(column.name)}`, [clause], {
        preparation: inHeld,
        // The table's own size leaves out the rows that are held.
        hazard: { kind: "deletes-column", table, column: column.name, byKey: inHeld.length > 0 },
      });
    }),
  ];
}

function assertUnused(column: Column): void {
  if (column.usedBy.length > 0)
    refuse(
      column,
      `${column.usedBy.map(({ description }) => description).join(", ")} depends on it. Change or drop that first.`,
    );
}

function rename(change: ShapeChange, found: Column, { name }: ColumnSpec): TransactionStep {
  const clause = `RENAME ${identifier(found.name)} TO ${identifier(name)}`;
  return alterTable(
    change,
    `rename the column ${identifier(found.name)} to ${identifier(name)}`,
    [clause],
    {
      preparation: alterHeld(change, clause, hasColumn(found.name)),
    },
  );
}

function add(change: ShapeChange, column: ColumnSpec): TransactionStep {
  const notNull = wantsNotNull(change, column);
  if (notNull && column.default === undefined && change.ask(hasRows(change.relation.name))) {
    refuse(
      column,
      "it may not be NULL, and the existing rows would have no value. Give it a default, or add it nullable and fill it first.",
    );
  }
  return alterTable(
    change,
    `add the column ${identifier(column.name)}`,
    [`ADD COLUMN ${columnSql({ ...column, notNull })}`],
    {
      readsRows: notNull && column.default === undefined,
    },
  );
}

function alter(change: ShapeChange, column: ColumnSpec, found: Column): TransactionStep[] {
  const { normalized } = change;
  const name = identifier(column.name);
  const steps: TransactionStep[] = [];
  const instant = (summary: string, clause: string): void => {
    steps.push(alterTable(change, summary, [`ALTER ${name} ${clause}`]));
  };
  if (found.generated !== undefined && column.generated === undefined)
    instant(`stop generating ${name}`, "DROP EXPRESSION");
  if (found.identity && !column.identity) instant(`drop the identity of ${name}`, "DROP IDENTITY");
  if (normalized.typeName(column.type) !== normalized.typeName(found.type))
    steps.push(retype(change, column, found));
  if (isSerial(column)) {
    if (!found.default?.startsWith("nextval(")) {
      refuse(
        column,
        `an existing column cannot become ${column.type}. Use identity: "by default".`,
      );
    }
  } else if (!normalized.sameValue(column.default, found.default, column.type)) {
    instant(
      `change the default of ${name}`,
      column.default === undefined ? "DROP DEFAULT" : `SET DEFAULT (${column.default})`,
    );
  }
  if (wantsNotNull(change, column) && !found.notNull) steps.push(...forbidNull(change, column));
  if (column.identity && column.identity !== found.identity) {
    const generated = `GENERATED ${column.identity.toUpperCase()}`;
    if (found.identity) instant(`change the identity of ${name}`, `SET ${generated}`);
    else steps.push(addIdentity(change, column, generated));
  }
  if (steps.length > 0) assertNotDistributedBy(change.relation, column.name);
  return steps;
}

function retype(change: ShapeChange, column: ColumnSpec, found: Column): TransactionStep {
  if (change.layouts.flatMap(keyColumnsOf).includes(column.name)) {
    refuse(
      column,
      `PostgreSQL cannot change the type of a partition key. Change it back, or ${CONVERT}.`,
    );
  }
  assertUnused(found);
  const name = identifier(column.name);
  const clause = `ALTER ${name} TYPE ${realType(column.type)}${found.collation ? ` COLLATE ${found.collation}` : ""}`;
  const base = alterTable(change, `change the type of ${name} to ${column.type}`, [clause], {
    preparation: alterHeld(change, clause, hasColumn(found.name)),
    readsRows: true,
  });
  // On a partitioned table PostgreSQL builds the column's indexes again, and checks its constraints.
  const bytes = found.constrained ? (change.ask(heapBytes(change.relation.oid)) ?? 0) : 0;
  return { ...base, pauseMs: base.pauseMs + scanMs(bytes) * INDEX_BUILD_SCANS };
}

/** A validated check spares SET NOT NULL its scan. */
function forbidNull(change: ShapeChange, { name }: ColumnSpec): TransactionStep[] {
  const column = identifier(name);
  const check = {
    name: fitName(`pgpartition_not_null_${name}`),
    expression: `${column} IS NOT NULL`,
  };
  const summary = `forbid NULL in ${column}`;
  const steps = addValidated(change, check, summary);
  const clauses = [`ALTER ${column} SET NOT NULL`, `DROP CONSTRAINT ${identifier(check.name)}`];
  return [...steps, alterTable(change, summary, clauses, { undo: steps.at(-1)?.undo })];
}

function addIdentity(
  change: ShapeChange,
  { name }: ColumnSpec,
  generated: string,
): TransactionStep {
  const [table, column] = [qualified(change.table), identifier(name)];
  const base = alterTable(change, `give ${column} an identity`, [
    `ALTER ${column} ADD ${generated} AS IDENTITY`,
  ]);
  const restart = `SELECT pg_catalog.setval(pg_get_serial_sequence(${literal(table)}, ${literal(name)}), max(${column})) FROM ${table} HAVING max(${column}) > 0`;
  return { ...base, statements: [...base.statements, restart], readsRows: true };
}

function comment(
  { table }: ShapeChange,
  column: ColumnSpec,
  found: Column | undefined,
): TransactionStep[] {
  if ((column.comment ?? "") === (found?.comment ?? "")) return [];
  const name = identifier(column.name);
  return [
    transaction("alter-table", `change the comment on ${name}`, {
      locks: [{ table, mode: "SHARE UPDATE EXCLUSIVE" }],
      statements: [`COMMENT ON COLUMN ${qualified(table)}.${name} IS ${literal(column.comment)}`],
    }),
  ];
}

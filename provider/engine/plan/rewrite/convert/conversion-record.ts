import { idOf, recordNamed } from "../../../inspect/sql/relations";
import type { Conversion, PlainForm } from "../../../model/snapshot/table-record";
import { type TableSpec, undoWindowOf } from "../../../model/spec/table-spec";
import { call } from "../../../model/sql/call";
import { literal, type QualifiedName, regclass } from "../../../model/sql/quote";

// The statements with which a conversion's steps record themselves.

export function beginConversion(
  table: QualifiedName,
  {
    method,
    phase,
    signature,
    target,
  }: Pick<Conversion, "method" | "phase" | "signature" | "target">,
): string {
  const values = [method, phase, signature].map(literal).join(", ");
  return `
    INSERT INTO pgpartition.conversion (
      table_id, method, phase, signature, source, target, source_columns)
    VALUES (
      ${idOf(table)},
      ${values},
      ${regclass(table)},
      ${target ? regclass(target) : "NULL"},
      pgpartition.column_fingerprint(${regclass(table)}))`;
}

export function updateConversion(table: QualifiedName, assignments: string): string {
  return `UPDATE pgpartition.conversion SET ${assignments} WHERE table_id = ${idOf(table)}`;
}

export function enterPhase(table: QualifiedName, phase: Conversion["phase"]): string {
  return updateConversion(table, `phase = ${literal(phase)}`);
}

export function endConversion(table: QualifiedName): string {
  return `DELETE FROM pgpartition.conversion WHERE table_id = ${idOf(table)}`;
}

export function stopCapture(table: QualifiedName): string {
  return `SELECT pgpartition.stop_capture(${idOf(table)})`;
}

export function holdReplaced(old: QualifiedName, spec: TableSpec | undefined): string {
  return call("hold_table", old, JSON.stringify(undoWindowOf(spec)));
}

export function recordPlainForm(table: QualifiedName, form: PlainForm): string {
  return `UPDATE pgpartition.managed_table SET plain_form = ${literal(JSON.stringify(form))} WHERE ${recordNamed(table)}`;
}

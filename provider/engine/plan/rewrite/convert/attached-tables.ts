import { shapeOf } from "../../../inspect/questions/catalog-questions";
import { keySpan } from "../../../inspect/questions/row-questions";
import { heapBytes } from "../../../inspect/questions/storage-questions";
import { shortKey } from "../../../model/describe/format";
import { PgPartitionError } from "../../../model/error";
import { microseconds } from "../../../model/keys/calendar";
import { DAY_MS } from "../../../model/keys/duration";
import { keyAtInstant } from "../../../model/keys/key-clock";
import {
  ascending,
  highest,
  isFiniteKey,
  type KeyRange,
  lowest,
  MAXVALUE,
  MINVALUE,
  overlap,
} from "../../../model/keys/key-range";
import {
  codecOf,
  isFinerThanUnit,
  isIntegerKey,
  parseKey,
  type PartitionKey,
} from "../../../model/keys/key-type";
import type { Shape } from "../../../model/snapshot/shape";
import { layoutGrid, type RollingLayout } from "../../../model/spec/layout-spec";
import { identifier, qualified, type QualifiedName } from "../../../model/sql/quote";
import { cellWidth } from "../../rules/waiting-rows";
import type { ConversionContext } from "./conversion-context";

/** An existing table that becomes a partition as it is. */
export interface AttachedTable extends KeyRange {
  readonly oid: number;
  readonly name: QualifiedName;
  readonly shape: Shape;
}

const FARTHEST_CELLS = 1000n;

function refuse({ table }: ConversionContext, problem: string): never {
  throw new PgPartitionError("refused", `${qualified(table)} cannot be converted: ${problem}`);
}

/** The whole table, up to a boundary that its writes will not reach within `safeMs`. */
export function wholeTable(
  context: ConversionContext,
  layout: RollingLayout,
  key: PartitionKey,
  safeMs: number,
): AttachedTable {
  const { table, relation, shape, server, ask } = context;
  const grid = layoutGrid(layout, key.type);
  const width = cellWidth({ layout, key, ranges: [] });
  const highestKey = ask(keySpan(table, key))?.to;
  const coming =
    layout.type === "time"
      ? keyAtInstant(server.now + microseconds(safeMs), key.type, layout.timeZone)
      : highest(0n, highestKey) + width * BigInt(Math.max(1, layout.premake));
  if (
    highestKey !== undefined &&
    (!isFiniteKey(highestKey) || highestKey > coming + FARTHEST_CELLS * width)
  ) {
    refuse(
      context,
      `a row has the key ${shortKey(key.type, highestKey - 1n)}, so the first partition would reach that far. Mend that row, or use method: "copy".`,
    );
  }
  return {
    oid: relation.oid,
    name: table,
    shape,
    from: MINVALUE,
    to: grid.cellAt(highest(coming, highestKey)).to,
  };
}

/** Each child by its CHECK, or else by the cells that its rows lie in. An empty one with neither has no place. */
export function inheritanceChildren(
  context: ConversionContext,
  layout: RollingLayout,
  key: PartitionKey,
): AttachedTable[] {
  const { dependents, shape: parent, ask } = context;
  const grid = layoutGrid(layout, key.type);
  const found = ascending(
    dependents.children.flatMap(({ oid, name }) => {
      const shape = ask(shapeOf(oid));
      const extra = shape?.columns.find(
        (column) => !parent.columns.some((each) => each.name === column.name),
      );
      if (extra)
        refuse(
          context,
          `its child ${qualified(name)} has the column ${identifier(extra.name)} of its own. Add it to the parent, or drop it.`,
        );
      const checked = shape && checkedRange(shape, key);
      const span = checked ?? (shape && ask(heapBytes(oid)) ? ask(keySpan(name, key)) : undefined);
      const unread = shape?.constraints.find(
        ({ kind, columns, name: check }) =>
          kind === "check" && columns.includes(key.column) && check !== BOUNDARY_CHECK,
      );
      if (unread && !span) {
        refuse(
          context,
          `its child ${qualified(name)} is empty, and its range cannot be told from the check ${identifier(unread.name)}. Write that as ${identifier(key.column)} >= ... AND ${identifier(key.column)} < ..., or drop the child.`,
        );
      }
      return shape && span ? { oid, name, shape, ...span, exact: checked !== undefined } : [];
    }),
  );
  const members: AttachedTable[] = [];
  for (const [at, child] of found.entries()) {
    const next = found[at + 1];
    if (next && overlap(child, next)) {
      refuse(
        context,
        `the keys of its children ${qualified(child.name)} and ${qualified(next.name)} overlap. Move the rows so that each has a range of its own.`,
      );
    }
    const cells = {
      from: highest(grid.cellAt(child.from).from, members.at(-1)?.to),
      to: lowest(grid.cellAt(child.to - 1n).to, next?.from),
    };
    members.push(child.exact ? child : { ...child, ...cells });
  }
  return members;
}

/** The keys that a child's checks allow. An end that they leave open is MINVALUE or MAXVALUE. */
function checkedRange(
  { constraints }: Shape,
  { column, type }: PartitionKey,
): KeyRange | undefined {
  let range = { from: MINVALUE, to: MAXVALUE };
  for (const { expression = "", columns, name } of constraints) {
    if (
      columns.join() !== column ||
      / OR |NOT /.test(expression.replaceAll("IS NOT NULL", "")) ||
      name === BOUNDARY_CHECK
    )
      continue;
    for (const [, operator, text = "", cast = ""] of expression.matchAll(
      /[\w"] (>=|<=|<|>) \(?'?(-?\d[\d :.+-]*)'?\)?(?:::([a-z ]+))?\)/g,
    )) {
      // Against a timestamptz, a constant with no zone means what each session makes of it.
      const exact =
        type === "timestamptz"
          ? cast === "timestamp with time zone"
          : !cast.includes("with time zone");
      const plausible = isIntegerKey(type) || codecOf(type) ? /^-?\d+$/ : /^\d{4}-/;
      if (!exact || isFinerThanUnit(type) || !plausible.test(text)) return undefined;
      const unit = type === "date" ? microseconds(DAY_MS) : (codecOf(type)?.unit ?? 1n);
      const key = parseKey(type, text) + (operator === ">" || operator === "<=" ? unit : 0n);
      range = operator?.startsWith(">")
        ? { ...range, from: highest(range.from, key) }
        : { ...range, to: lowest(range.to, key) };
    }
  }
  return range.from === MINVALUE && range.to === MAXVALUE ? undefined : range;
}

export const BOUNDARY_CHECK = "pgpartition_boundary";

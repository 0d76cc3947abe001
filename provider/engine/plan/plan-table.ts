import { moveRecord, saveSpec, setCoveredUntil } from "../catalog/bookkeeping";
import { PgPartitionError } from "../error";
import type { Meanings } from "../inspect/read-meanings";
import type { Relation, Snapshot } from "../inspect/snapshot";
import { keyTypeOf } from "../keys/key-type";
import type { ShapeSpec } from "../spec/shape-spec";
import type { TableSpec } from "../spec/table-spec";
import { qualified } from "../sql/quote";
import { assemblePlan } from "./assemble-plan";
import { afterClaim, type Claimant, isRecorded, planClaim } from "./claim";
import { assertLayoutFits, existingTable } from "./existing-table";
import { lookAhead } from "./look-ahead";
import { combine, type Plan, type Step } from "./plan";
import { planDefault, planRanges } from "./plan-creation";
import { assertShapeMatches } from "./shape-match";
import { recordStep } from "./steps/record";
import { createTable, renameTable, tablesReferenced } from "./steps/whole-table";

export interface TableSituation {
  readonly target: Snapshot;
  /** The table that the resource managed so far, when its name has changed. */
  readonly former?: Snapshot;
  /** Absent without a database, and without `columns`. */
  readonly meanings?: Meanings;
}

/**
 * Brings a table to its spec. It never expires anything: the policy may be about to be loosened
 * later in the same deployment.
 */
export function planTable(spec: TableSpec, situation: TableSituation, claimant: Claimant): Plan {
  const source = sourceOf(spec, situation);
  if (source !== situation.target) planClaim(situation.target, claimant);
  const claim = planClaim(source, claimant);
  const { steps: arrival, snapshot } = arrive(spec, afterClaim(source, claim), situation);

  const table = existingTable(
    snapshot,
    "Without columns, your migrations create and rename it: run them first, or name them in dependsOn. Names are case-sensitive.",
  );
  assertLayoutFits(spec, table.key);
  if (spec.shape && source.relation) assertShapeMatches(spec, source, situation.meanings);

  const { record } = table;
  const ranges = planRanges(
    { ...table, record: record && { ...record, spec } },
    spec,
    record?.policy,
  );
  const [overLimit] = ranges.obstacles;
  if (overLimit) throw overLimit;

  const stored = { stack: record?.stack, holder: record?.specHolder, value: record?.spec };
  const save = recordStep(
    source.relation && !record?.spec
      ? `adopt ${qualified(spec.table)} as it is`
      : "record the layout",
    [
      ...saveSpec(spec, claimant),
      setCoveredUntil(spec.table, lookAhead(table, spec.layout).horizon),
    ],
  );
  const steps = [...claim, ...arrival];
  if (steps.length > 0 || !isRecorded(stored, claimant, spec))
    steps.push(arrival.length > 0 ? { ...save, gist: "" } : save);
  const work = combine({ steps }, ranges, planDefault(table, spec));
  return { ...assemblePlan(source, work, [spec]), table: spec.table };
}

/** The snapshot whose catalog record goes on: the former one if the table itself is renamed. */
function sourceOf(spec: TableSpec, { target, former }: TableSituation): Snapshot {
  if (!former) return target;
  if (!former.relation) {
    const renamedAlready = target.relation && former.record?.relation === target.relation.oid;
    return renamedAlready ? { ...target, table: former.table, record: former.record } : target;
  }
  if (!spec.shape) return target;
  if (!target.relation) return former;
  throw new PgPartitionError(
    "refused",
    `${qualified(former.table)} cannot be renamed to ${qualified(target.table)}, which already exists. Choose another name, or declare that table as a resource of its own.`,
  );
}

/** The steps that put a table under the declared name, and the snapshot as they leave it. */
function arrive(
  spec: TableSpec,
  source: Snapshot,
  { target, meanings }: TableSituation,
): { steps: Step[]; snapshot: Snapshot } {
  if (source.table !== target.table) {
    const step = target.relation
      ? recordStep(
          `follow the rename of ${qualified(source.table)} to ${qualified(target.table)}`,
          moveRecord(source.table, target.table),
        )
      : renameTable(source.table, target);
    return {
      steps: [step],
      snapshot: { ...target, relation: source.relation, record: source.record },
    };
  }
  if (source.relation || !spec.shape) return { steps: [], snapshot: source };
  const { record } = source;
  return {
    steps: [createTable(source, spec, spec.shape)],
    snapshot: {
      ...source,
      relation: relationToBe(spec, spec.shape, source, meanings),
      record: record && { ...record, coveredUntil: undefined, expiredUntil: undefined },
    },
  };
}

function relationToBe(
  { table, layout }: TableSpec,
  shape: ShapeSpec,
  { server }: Snapshot,
  meanings: Meanings | undefined,
): Relation {
  const written = shape.columns.find(({ name }) => name === layout.column)?.type ?? "";
  const type = meanings?.baseType(written) ?? written;
  if (!keyTypeOf(type)) {
    const suitable =
      layout.type === "time" ? "date, timestamp or timestamptz" : "smallint, integer or bigint";
    throw new PgPartitionError(
      "invalid",
      `partitionBy.column: "${layout.column}" has the type ${written}. The layout "${layout.type}" needs a ${suitable} column.`,
    );
  }
  return {
    oid: 0,
    kind: "partitioned",
    owner: server.role,
    actsAsOwner: true,
    ownerCanReceive: true,
    readable: true,
    strategy: "range",
    key: [{ column: layout.column, type }],
    partitions: [],
    references: tablesReferenced(table, shape),
    referencedBy: [],
    rows: { highestKeys: [] },
  };
}

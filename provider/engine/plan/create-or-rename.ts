import { uniqueKeysOf } from "../inspect/questions/reference-questions";
import { PgPartitionError } from "../model/error";
import { counterpart, type NormalizedSql } from "../model/snapshot/normalized-sql";
import type { Branch, KeyColumn, Relation } from "../model/snapshot/relation";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { Policy } from "../model/spec/policy-spec";
import type { ShapeSpec } from "../model/spec/shape-spec";
import type { TableSpec } from "../model/spec/table-spec";
import { qualified } from "../model/sql/quote";
import { realType } from "../model/sql/serial-types";
import { recordStep, type Step } from "../model/step/step";
import { moveRecord } from "./steps/bookkeeping";
import { createSchemaFirst, createTable, renameTable, tablesReferenced } from "./steps/whole-table";
import { partitioningOf } from "./tree/keys";

export interface TableSituation {
  readonly target: Snapshot;
  /** The table that the resource managed so far, when its name has changed. */
  readonly former?: Snapshot;
  /** The table that a conversion is making, or has retired. */
  readonly other?: Relation;
  /** Absent without a database, and without `columns`. */
  readonly normalized?: NormalizedSql;
  /** Until a policy is recorded, this keeps partitions from being made only to expire. */
  readonly expectedPolicy?: Policy;
  /** Whether the program gives the table a policy, or may. */
  readonly policyIsDeclared?: boolean;
}

/** The snapshot whose catalog record goes on: the former one if the table itself is renamed. */
export function sourceOf(spec: TableSpec, { target, former }: TableSituation): Snapshot {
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
export function createOrRename(
  spec: TableSpec,
  source: Snapshot,
  { target, normalized }: TableSituation,
): { steps: Step[]; snapshot: Snapshot } {
  if (source.table !== target.table) {
    const step = target.relation
      ? recordStep(
          `follow the rename of ${qualified(source.table)} to ${qualified(target.table)}`,
          moveRecord(source.table, target.table),
        )
      : renameTable(source.table, target, source.relation?.owner ?? source.server.role);
    return {
      steps: [step],
      snapshot: { ...target, relation: source.relation, record: source.record },
    };
  }
  if (source.relation || !spec.shape) return { steps: [], snapshot: source };
  const { record } = source;
  return {
    steps: [...createSchemaFirst(source, spec), createTable(source, spec, spec.shape)],
    snapshot: {
      ...source,
      relation: relationToBe(spec, spec.shape, source, normalized),
      record: record && { ...record, spec: undefined, levels: [], relayout: false },
    },
  };
}

function relationToBe(
  { table, layout, distributeBy }: TableSpec,
  shape: ShapeSpec,
  { server, ask }: Snapshot,
  normalized: NormalizedSql | undefined,
): Relation {
  const columns = shape.columns.map(({ name, type }) => ({
    column: name,
    type: normalized?.baseType(type) ?? realType(type),
  }));
  return {
    oid: 0,
    name: table,
    kind: "partitioned",
    owner: server.role,
    actsAsOwner: true,
    readable: true,
    partitioning: partitioningOf({ server, ask, table, relation: { columns } }, layout),
    partitions: [],
    columns,
    indexCount: shape.indexes.length + (shape.primaryKey ? 1 : 0),
    identityIsIndex: false,
    references: tablesReferenced(table, shape).map((each) => ({
      ...each,
      partitioned: ask(uniqueKeysOf(each))?.[0]?.partitioned ?? false,
    })),
    referencedBy: [],
    publications: [],
    ownChecks: [],
    gaps: [],
    distribution: distributeBy && { column: distributeBy.column },
  };
}

/** The table as the steps of its declared shape leave it, for those that lay out its partitions. */
export function withShape(
  relation: Relation,
  { table, shape }: TableSpec,
  normalized: NormalizedSql | undefined,
): Relation {
  const actual = relation.shape;
  if (!shape || !actual) return relation;
  const renamed = <Key extends KeyColumn>(key: Key): Key => ({
    ...key,
    column:
      shape.columns.find((column) => key.column && counterpart(column, actual)?.name === key.column)
        ?.name ?? key.column,
  });
  const follow = <Each extends Branch>(branch: Each): Each => ({
    ...branch,
    partitioning: branch.partitioning && {
      ...branch.partitioning,
      key: branch.partitioning.key.map(renamed),
    },
    partitions: branch.partitions.map(follow),
  });
  const added = shape.columns
    .filter((column) => !counterpart(column, actual))
    .map(({ name, type }) => ({ column: name, type: normalized?.baseType(type) ?? type }));
  const linked = tablesReferenced(table, shape).filter(
    (each) => !relation.references.some((other) => qualified(other) === qualified(each)),
  );
  return {
    ...follow(relation),
    columns: [...relation.columns.map(renamed), ...added],
    distribution: relation.distribution && renamed({ ...relation.distribution, type: "" }),
    references: [
      ...relation.references,
      ...linked.map((each) => ({ ...each, partitioned: false })),
    ],
  };
}

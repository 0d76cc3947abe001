import { forgetExpiry } from "../../catalog/bookkeeping";
import { PgPartitionError } from "../../error";
import type { Column, Constraint, Shape } from "../../inspect/snapshot";
import { overlap } from "../../keys/key-range";
import { identifier, identifierList, qualified, sameName } from "../../sql/quote";
import type { Step } from "../plan";
import type { ExpiredRange, RangeTable } from "../range-table";
import { attach, rangePredicate } from "./attach";
import { implicitLocks } from "./locks";

const BOUND_CHECK = "pgpartition_bound";
const NO_SHAPE: Shape = { columns: [], constraints: [], indexes: [] };

/** Why a detached partition cannot be attached again, if so. It is then left as it is. */
export function restoreObstacle(
  table: RangeTable,
  partition: ExpiredRange,
): PgPartitionError | undefined {
  const name = qualified(partition.name);
  const rival = table.ranges.find(
    (other) => overlap(other, partition) && !sameName(other.name, partition.name),
  );
  const extra = lacking(
    partition.shape?.columns,
    table.relation.shape?.columns,
    ({ name }) => name,
  );
  const reason = rival
    ? `${qualified(rival.name)} now covers its range. Move its rows into the table yourself, then drop it.`
    : extra.length > 0
      ? `the table no longer has the column ${identifierList(extra.map((column) => column.name))}. Rename or drop that column in ${name} too, then run the command again.`
      : undefined;
  return reason === undefined
    ? undefined
    : new PgPartitionError("refused", `${name} cannot be attached again: ${reason}`);
}

/** Everything that takes time happens while the table stands alone, where no query can notice. */
export function prepareRestore(table: RangeTable, partition: ExpiredRange): Step[] {
  const name = qualified(partition.name);
  const [wanted, has] = [table.relation.shape ?? NO_SHAPE, partition.shape ?? NO_SHAPE];
  const alter = (change: string): string => `ALTER TABLE ${name} ${change}`;
  const step = (parts: Partial<Step>): Step => ({
    kind: "prepare-restore",
    summary: `prepare ${name} to be attached again`,
    gist: "",
    subject: name,
    locks: [],
    statements: [],
    bookkeeping: [],
    ...parts,
  });

  const constraints = lacking(wanted.constraints, has.constraints, identity);
  const nullable = new Set(has.columns.filter(({ notNull }) => !notNull).map((each) => each.name));
  const catchUp = [
    ...lacking(wanted.columns, has.columns, (each) => each.name).map((column) =>
      alter(`ADD COLUMN ${columnDefinition(column)}`),
    ),
    ...wanted.columns
      .filter((column) => column.notNull && nullable.has(column.name))
      .map((column) => alter(`ALTER COLUMN ${identifier(column.name)} SET NOT NULL`)),
    ...constraints.filter((each) => !isForeignKey(each)).map((each) => alter(addConstraint(each))),
    ...lacking(wanted.indexes, has.indexes, (index) => `${index.unique} ${index.definition}`).map(
      ({ unique, definition }) => `CREATE ${unique ? "UNIQUE " : ""}INDEX ON ${name} ${definition}`,
    ),
    alter(
      `DROP CONSTRAINT IF EXISTS ${BOUND_CHECK}, ADD CONSTRAINT ${BOUND_CHECK} CHECK (${rangePredicate(table.key, partition)})`,
    ),
  ];

  const foreignKeys = constraints.filter(isForeignKey);
  const unchecked = [...foreignKeys, ...has.constraints.filter((each) => !each.validated)].filter(
    (each) =>
      wanted.constraints.some((other) => other.validated && identity(other) === identity(each)),
  );
  return [
    step({ preparation: catchUp }),
    ...foreignKeys.map((key) =>
      step({
        locks: implicitLocks(table.relation.references, "SHARE ROW EXCLUSIVE"),
        statements: [alter(`${addConstraint(key)} NOT VALID`)],
      }),
    ),
    ...unchecked.map((each) =>
      step({ preparation: [alter(`VALIDATE CONSTRAINT ${identifier(each.name)}`)] }),
    ),
  ];
}

export function restorePartition(table: RangeTable, partition: ExpiredRange): Step {
  const name = qualified(partition.name);
  const attaching = attach(table, partition.name, partition, true);
  return {
    kind: "restore-partition",
    summary: `attach ${name} again`,
    subject: name,
    ...attaching,
    locks: [
      ...attaching.locks,
      { table: partition.name, mode: "ACCESS EXCLUSIVE" },
      // The partition's own foreign keys merge into the parent's, which drops their triggers.
      ...implicitLocks(table.relation.references, "ACCESS EXCLUSIVE"),
    ],
    statements: [...attaching.statements, `ALTER TABLE ${name} DROP CONSTRAINT ${BOUND_CHECK}`],
    bookkeeping: [forgetExpiry(table.table, partition.name)],
    hazard: { kind: "restores-rows", table: partition.name },
  };
}

function lacking<Item>(
  wanted: readonly Item[] = [],
  has: readonly Item[] | undefined,
  identify: (item: Item) => string,
): Item[] {
  const present = new Set(has?.map(identify));
  return has ? wanted.filter((item) => !present.has(identify(item))) : [];
}

const isForeignKey = ({ kind }: Constraint): boolean => kind === "foreign key";

// ATTACH matches checks by name, and the other kinds by definition.
const identity = ({ kind, name, definition }: Constraint): string =>
  kind === "check" ? `check ${name}` : definition;

function addConstraint({ kind, name, definition }: Constraint): string {
  // A constraint with an index shares its name with that index, and the parent's has taken it.
  const named = kind === "check" || kind === "foreign key";
  return `ADD ${named ? `CONSTRAINT ${identifier(name)} ` : ""}${definition}`;
}

function columnDefinition(column: Column): string {
  return [
    identifier(column.name),
    column.type,
    column.collation && `COLLATE ${column.collation}`,
    column.default && `DEFAULT ${column.default}`,
    column.generated &&
      `GENERATED ALWAYS AS (${column.generated}) ${column.virtual ? "VIRTUAL" : "STORED"}`,
    column.notNull && "NOT NULL",
  ]
    .filter(Boolean)
    .join(" ");
}

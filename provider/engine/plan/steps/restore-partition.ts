import { forgetExpiry } from "../../catalog/bookkeeping";
import { PgPartitionError } from "../../error";
import type { Column, Constraint, Shape } from "../../inspect/shape";
import { overlap } from "../../keys/key-range";
import { identifier, identifierList, qualified, sameName } from "../../sql/quote";
import { arrivalOfRange, type Arrival } from "../layout/plan-arrivals";
import type { ExpiredRange, RangeLevel } from "../level";
import type { Step } from "../plan";
import { implicitLocks } from "./locks";
import { dropBoundCheck, proveBound } from "./prove-bound";
import { call, step as makeStep } from "./step";

const NO_SHAPE: Shape = { columns: [], constraints: [], indexes: [], grants: [] };

/** Why a detached partition cannot be attached again, if so. It is then left as it is. */
export function restoreObstacle(
  level: RangeLevel,
  partition: ExpiredRange,
): PgPartitionError | undefined {
  const name = qualified(partition.name);
  const rival = level.ranges.find(
    (other) => overlap(other, partition) && !sameName(other.name, partition.name),
  );
  const extra = lacking(
    partition.shape?.columns,
    level.relation.shape?.columns,
    ({ name }) => name,
  );
  const retyped = level.relation.shape?.columns.find(({ name: column, type }) =>
    partition.shape?.columns.some((own) => own.name === column && own.type !== type),
  );
  const reason = rival
    ? `${qualified(rival.name)} now covers its range. Move its rows into the table yourself, then drop it.`
    : extra.length > 0
      ? `the table no longer has the column ${identifierList(extra.map((column) => column.name))}. Rename or drop that column in ${name} too, then run the command again.`
      : retyped &&
        `the column ${identifier(retyped.name)} is now ${retyped.type}. Give it that type in ${name} too, then run the command again.`;
  return reason === undefined
    ? undefined
    : new PgPartitionError("refused", `${name} cannot be attached again: ${reason}`);
}

/** Everything that takes time happens while the table stands alone, where no query can notice. */
export function prepareRestore(level: RangeLevel, partition: ExpiredRange): Step[] {
  const name = qualified(partition.name);
  const [wanted, has] = [level.relation.shape ?? NO_SHAPE, partition.shape ?? NO_SHAPE];
  const alter = (change: string): string => `ALTER TABLE ${name} ${change}`;
  const step = (parts: Partial<Step>): Step =>
    makeStep("prepare-restore", `prepare ${name} to be attached again`, {
      gist: "",
      subject: name,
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
    ...constraints
      .filter((each) =>
        has.constraints.some((own) => own.name === each.name && own.kind === each.kind),
      )
      .map((each) => alter(`DROP CONSTRAINT ${identifier(each.name)}`)),
    ...constraints.filter((each) => !isForeignKey(each)).map((each) => alter(addConstraint(each))),
    ...lacking(
      wanted.indexes.filter(({ constraint }) => !constraint && !partition.foreign),
      has.indexes,
      (index) => `${index.unique} ${index.definition}`,
    ).map(
      ({ unique, definition }) => `CREATE ${unique ? "UNIQUE " : ""}INDEX ON ${name} ${definition}`,
    ),
    ...proveBound(level, partition.name, partition.bound),
    call("inherit", partition.name, level.table),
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
        locks: implicitLocks(level.relation.references, "SHARE ROW EXCLUSIVE"),
        statements: [alter(`${addConstraint(key)} NOT VALID`)],
      }),
    ),
    ...unchecked.map((each) =>
      step({ preparation: [alter(`VALIDATE CONSTRAINT ${identifier(each.name)}`)] }),
    ),
  ];
}

/** `foundAs` is its name when the plan is made, by which its rows are counted. */
export function restoration(
  level: RangeLevel,
  partition: ExpiredRange,
  foundAs = partition.name,
): Arrival {
  const { name, bound } = partition;
  const arrival = arrivalOfRange(level, name, partition, bound);
  return {
    ...arrival,
    live: true,
    step: makeStep("restore-partition", `attach ${qualified(name)} again`, {
      gist: "attach {partitions} again",
      subject: qualified(name),
      locks: [
        {
          table: name,
          mode: "ACCESS EXCLUSIVE",
          subtree: level.layouts.length > level.path.length + 1,
          implicit: partition.foreign,
        },
        // The partition's own foreign keys merge into the parent's, which drops their triggers.
        ...implicitLocks(level.relation.references, "ACCESS EXCLUSIVE"),
      ],
      bookkeeping: [forgetExpiry(level.table, name)],
      hazard: { kind: "restores-rows", table: foundAs },
    }),
    afterAttach: [dropBoundCheck(name)],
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

// ATTACH matches checks by name too, and the other kinds by definition alone.
const identity = ({ kind, name, definition }: Constraint): string =>
  kind === "check" ? `${name} ${definition}` : definition;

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

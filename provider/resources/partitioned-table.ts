import type { QualifiedName } from "../engine/model/sql/quote";
import { readPolicy } from "../engine/operations/figures";
import {
  applyTable,
  checkTableFields,
  type DeclaredTable,
  forecastTable,
  onDeleteOf,
  parseTableName,
  parseTableSpec,
  readTable,
  recallTable,
  removeTable,
  reviewTable,
} from "../engine/operations/table";
import { qualified } from "../engine/operations/text";
import type { Inputs } from "./inputs";
import { Resource } from "./resource";

const tableOf = ({ args }: Inputs): QualifiedName =>
  parseTableName({ schema: args.schema, name: args.name });

export const partitionedTable = new Resource<DeclaredTable>({
  type: "PartitionedTable",
  tableOf,

  checkFields({ args }) {
    checkTableFields(args);
  },

  parse: async ({ args, managedBy: { retention } }) => ({
    spec: await parseTableSpec(args),
    expectedPolicy: retention ? readPolicy({ ...retention, action: "detach" }) : undefined,
    policyIsDeclared: Boolean(retention),
  }),

  review: (database, table, { resource, former, preview }) =>
    reviewTable(database, table, resource, { formerName: former && tableOf(former), preview }),

  recall: (known, table, { preview }) => recallTable(known, table, preview),
  forecast: (table, { resource, preview }) => forecastTable(table, resource, preview),

  apply: applyTable,

  async remove(database, inputs, { holder }, options) {
    // Its successor has failed or been skipped, or is yet to be created, and takes the table as it is.
    if (options.stillDeclared) return;
    await removeTable(database, tableOf(inputs), holder, onDeleteOf(inputs.args), options);
  },

  read: (database, inputs, holder) => readTable(database, tableOf(inputs), holder),

  identify: (inputs) => ({ qualifiedName: qualified(tableOf(inputs)) }),
});

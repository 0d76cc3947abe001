import { PgPartitionError } from "../engine/model/error";
import type { PolicySpec } from "../engine/model/spec/policy-spec";
import type { QualifiedName } from "../engine/model/sql/quote";
import {
  applyPolicy,
  type ComingTable,
  displacesPolicy,
  findTableOfPolicy,
  forecastPolicy,
  parsePolicy,
  recallPolicy,
  removePolicy,
  reviewPolicy,
} from "../engine/operations/policy";
import { parseTableName, parseTableSpec } from "../engine/operations/table";
import { qualified } from "../engine/operations/text";
import { type Inputs, knownLevels } from "./inputs";
import { Resource } from "./resource";
import type { ReviewRequest } from "./resource-kind";
import { hasUnknown } from "./unknown-values";

const tableOf = ({ args }: Inputs): QualifiedName => parseTableName(args.table);

const parse = (inputs: Inputs): PolicySpec =>
  parsePolicy(inputs.args, {
    levels: knownLevels(inputs),
    keyed: inputs.managedBy.keyed,
    rollups: inputs.managedBy.rollups,
  });

export const retentionPolicy = new Resource<PolicySpec>({
  type: "RetentionPolicy",
  tableOf,
  checkFields: parse,
  parse,
  displaces: displacesPolicy,

  review: async (database, spec, { resource, preview, table }) =>
    reviewPolicy(database, spec, resource, {
      preview,
      coming: table && (await comingTable(table)),
    }),

  recall: recallPolicy,
  forecast: forecastPolicy,

  beforeItsTable: ({ managedBy }) =>
    managedBy.levels && "the table is not there yet, so no rows expire",

  apply: applyPolicy,

  remove: (database, inputs, { holder }, options) =>
    removePolicy(database, tableOf(inputs), holder, options),

  async read(database, inputs, holder) {
    const table = await findTableOfPolicy(database, tableOf(inputs), holder);
    return table && { qualifiedName: qualified(table) };
  },

  identify: (inputs) => ({ qualifiedName: qualified(tableOf(inputs)) }),
});

/** "unknown" if what retention turns on is not known yet, or is wrong, which the table reports. */
async function comingTable({
  inputs,
  holder,
}: NonNullable<ReviewRequest["table"]>): Promise<ComingTable | "unknown"> {
  const { schema, name, partitionBy, convert } = inputs.args;
  if (hasUnknown([schema, name, partitionBy, convert])) return "unknown";
  try {
    return { spec: await parseTableSpec({ schema, name, partitionBy, convert }), holder };
  } catch (error) {
    if (error instanceof PgPartitionError) return "unknown";
    throw error;
  }
}

import { openStore } from "../engine/apply/archive/store";
import { describePolicy } from "../engine/model/describe/describe-policy";
import { InvalidArguments, PgPartitionError } from "../engine/model/error";
import { placeOf } from "../engine/model/spec/archive-spec";
import {
  assertKeepFitsKey,
  parsePolicySpec,
  type PolicySpec,
} from "../engine/model/spec/policy-spec";
import { parseTableName, parseTableSpec } from "../engine/model/spec/table-spec";
import { qualified } from "../engine/model/sql/quote";
import {
  applyPolicy,
  type ComingTable,
  displacesPolicy,
  policyPlanner,
  policyPreviewPlanner,
  removePolicy,
} from "../engine/operations/policy-planner";
import { readTableOfHolder } from "../engine/operations/read-held-table";
import { review } from "../engine/operations/review";
import { NO_UNIQUE_KEYS } from "../engine/plan/rewrite/tiers/tier-problems";
import type { ResourceKind, ReviewRequest } from "./resource-kind";
import type { Inputs } from "./resource-state";
import { hasUnknown } from "./unknown-values";
import { verdictInWords, verdictOfPlan } from "./verdicts";

function parse({ args, managedBy: { levels, keyed } }: Inputs): PolicySpec {
  const spec = parsePolicySpec(args);
  const remote = spec.policy.tiers.findIndex(({ server }) => server !== undefined);
  if (keyed === true && remote >= 0)
    throw new InvalidArguments([{ path: ["tiers", remote], message: NO_UNIQUE_KEYS }]);
  if (!levels || hasUnknown(levels)) return spec;
  assertKeepFitsKey(
    spec.policy.keep,
    levels.map(({ type }) => type),
  );
  return { ...spec, declared: levels };
}

export const retentionPolicyKind: ResourceKind<PolicySpec> = {
  checkFields: parse,
  parse,
  tableOf: ({ args }) => parseTableName(args.table),
  displaces: displacesPolicy,
  async review(database, spec, { resource, preview, table }) {
    const coming = table && (await comingTable(table));
    const planner =
      preview || coming
        ? policyPreviewPlanner(spec, resource, coming)
        : policyPlanner(spec, resource);
    const found = await review(database, planner, { sizes: preview?.changing });
    const advice = preview?.changing ? await archiveAdvice(spec) : [];
    const plan = table && !coming ? { ...found.plan, isIncomplete: true } : found.plan;
    return verdictOfPlan({ ...found, plan, warnings: [...found.warnings, ...advice] });
  },
  forecast: ({ table, policy }) => verdictInWords(`${qualified(table)}: ${describePolicy(policy)}`),
  beforeItsTable: ({ managedBy }) =>
    managedBy.levels && "the table is not there yet, so no rows expire",

  apply: applyPolicy,
  remove: (database, { args }, { holder }, options) =>
    removePolicy(database, parseTableName(args.table), holder, options),
  read: (database, { args }, holder) =>
    readTableOfHolder(database, parseTableName(args.table), holder, ({ table }) => ({
      qualifiedName: qualified(table),
    })),
  identify: ({ args }) => ({ qualifiedName: qualified(parseTableName(args.table)) }),
};

/** Nothing if what retention turns on is not known yet, or is wrong, which the table reports. */
async function comingTable({
  inputs,
  holder,
}: NonNullable<ReviewRequest["table"]>): Promise<ComingTable | undefined> {
  const { schema, name, partitionBy, convert } = inputs.args;
  if (hasUnknown([schema, name, partitionBy, convert])) return undefined;
  try {
    return { spec: await parseTableSpec({ schema, name, partitionBy, convert }), holder };
  } catch (error) {
    if (error instanceof PgPartitionError) return undefined;
    throw error;
  }
}

/** Only a warning: the machine that previews need not be the one that exports. */
async function archiveAdvice({ policy }: PolicySpec): Promise<string[]> {
  const place = placeOf(policy.archive);
  try {
    if (place) (await openStore(place)).close();
    return [];
  } catch (error) {
    if (error instanceof PgPartitionError) return [error.message];
    throw error;
  }
}

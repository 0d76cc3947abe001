import { converge } from "../engine/apply/converge";
import {
  applyPolicy,
  policyPlanner,
  policyPreviewPlanner,
  policyRemovalPlanner,
} from "../engine/operations/policy-planner";
import { readHeldTable } from "../engine/operations/read-held-table";
import { review } from "../engine/operations/review";
import {
  assertKeepFitsKey,
  describePolicy,
  parsePolicySpec,
  type PolicySpec,
} from "../engine/spec/policy-spec";
import { parseTableName } from "../engine/spec/table-spec";
import { qualified } from "../engine/sql/quote";
import type { ResourceKind } from "./resource-kind";
import type { Inputs } from "./resource-state";
import { hasUnknown } from "./unknown-values";
import { verdictInWords, verdictOfPlan } from "./verdicts";

function parse({ args, managedBy: { levels } }: Inputs): PolicySpec {
  const spec = parsePolicySpec(args);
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
  async review(database, spec, { asker, preview }) {
    const planner = (preview ? policyPreviewPlanner : policyPlanner)(spec, asker);
    return verdictOfPlan(await review(database, planner, { sizes: preview?.changing }));
  },
  forecast: ({ table, policy }) => verdictInWords(`${qualified(table)}: ${describePolicy(policy)}`),
  apply: applyPolicy,
  remove: (database, { args }, { holder }, options) =>
    converge(database, policyRemovalPlanner(parseTableName(args.table), holder), options),
  read: (database, { args }, holder) =>
    readHeldTable(database, parseTableName(args.table), holder, ({ table }) => ({
      qualifiedName: qualified(table),
    })),
  identify: ({ args }) => ({ qualifiedName: qualified(parseTableName(args.table)) }),
};

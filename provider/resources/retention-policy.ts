import { converge } from "../engine/apply/converge";
import {
  applyPolicy,
  policyPlanner,
  policyPreviewPlanner,
  policyRemovalPlanner,
} from "../engine/operations/policy-planner";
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

function parse({ args, managedBy: { layout } }: Inputs): PolicySpec {
  const spec = parsePolicySpec(args);
  if (layout === "time" || layout === "integer") assertKeepFitsKey(spec.policy.keep, layout);
  return spec;
}

export const retentionPolicyKind: ResourceKind<PolicySpec> = {
  checkFields: parse,
  parse,
  tableOf: ({ args }) => parseTableName(args.table),
  planner: policyPlanner,
  previewPlanner: policyPreviewPlanner,
  apply: applyPolicy,
  async remove(database, table, holder, options) {
    await converge(database, policyRemovalPlanner(table, holder), options);
  },
  forecast: ({ table, policy }) => `${qualified(table)}: ${describePolicy(policy)}`,
  outputs: ({ table }) => ({ qualifiedName: qualified(table) }),
};

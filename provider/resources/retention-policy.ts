import { converge } from "../engine/apply/converge";
import {
  applyPolicy,
  policyPlanner,
  policyPreviewPlanner,
  policyRemovalPlanner,
} from "../engine/operations/policy-planner";
import { readHeldTable } from "../engine/operations/read-held-table";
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
  tableOf: ({ args }) => parseTableName(args.table),
  planner: policyPlanner,
  previewPlanner: policyPreviewPlanner,
  apply: applyPolicy,
  async remove(database, table, holder, options) {
    await converge(database, policyRemovalPlanner(table, holder), options);
  },
  forecast: ({ table, policy }) => `${qualified(table)}: ${describePolicy(policy)}`,
  read: (database, { args }, holder) =>
    readHeldTable(database, parseTableName(args.table), holder, ({ table }) => ({
      qualifiedName: qualified(table),
    })),
};

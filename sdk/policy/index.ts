// The entry point `pulumi-pgpartition/policy`. Everything exported here is public for good.
export { partitionPolicyPack } from "./partition-policy-pack";
export type {
  Enforcement,
  PartitionPolicyPackArgs,
  PolicyRules,
  RetentionRange,
  RuleSettings,
} from "./settings";

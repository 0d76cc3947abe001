import { partitionPolicyPack } from "pulumi-pgpartition/policy";

partitionPolicyPack({
  preset: "production",
  rules: {
    "retention-range": {
      ranges: [
        { table: "audit.*", min: "7 years" },
        { min: "30 days", max: "2 years" },
      ],
    },
  },
});

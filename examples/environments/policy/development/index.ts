import { partitionPolicyPack } from "pulumi-pgpartition/policy";

partitionPolicyPack({ preset: "development" });

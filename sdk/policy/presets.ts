import type { PartitionPolicyPackArgs, PolicyRules } from "./settings";

const production = {
  "retention-required": { enforcementLevel: "mandatory" },
  "retention-range": { enforcementLevel: "mandatory", ranges: [{ min: "7 days" }] },
  "safe-drop": { enforcementLevel: "mandatory", minGrace: "1 day" },
  "no-data-loss": { enforcementLevel: "mandatory" },
  "coverage-ahead": { enforcementLevel: "mandatory", min: "3 days" },
  "partition-count": { enforcementLevel: "mandatory", max: 3000 },
  "schedule-required": { enforcementLevel: "mandatory" },
  "verified-tls": { enforcementLevel: "mandatory", sslmodes: ["verify-full"] },
} satisfies Required<PolicyRules>;

const advised = ["retention-required", "partition-count", "schedule-required"];

/** It blocks nothing, and has the same figures for a rule that is turned on. */
const development = Object.fromEntries(
  Object.entries(production).map(([name, rule]) => [
    name,
    { ...rule, enforcementLevel: advised.includes(name) ? "advisory" : "disabled" },
  ]),
) as Required<PolicyRules>;

export const PRESETS: Record<PartitionPolicyPackArgs["preset"], Required<PolicyRules>> = {
  development,
  production,
};

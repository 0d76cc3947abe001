import {
  PolicyPack,
  type Policies,
  type ResourceValidationPolicy,
  type StackValidationPolicy,
} from "@pulumi/policy";
import { isOurs, matches, pairsIn, tableOf, type Declared } from "./declared";
import { PRESETS } from "./presets";
import { RULES, type Rule } from "./rules";
import type { PartitionPolicyPackArgs, RuleSettings } from "./settings";

/**
 * The whole program of a policy pack.
 *
 * @example
 * ```ts
 * partitionPolicyPack({ preset: "production", rules: { "partition-count": { max: 500 } } });
 * ```
 */
export function partitionPolicyPack({
  preset,
  rules = {},
  name = "pgpartition",
}: PartitionPolicyPackArgs): void {
  assertAmong("preset", preset, Object.keys(PRESETS));
  for (const rule of Object.keys(rules)) assertAmong("rule", rule, Object.keys(RULES));
  const policies: Policies = (Object.keys(RULES) as (keyof typeof RULES)[]).map((rule) => {
    const settings = { ...PRESETS[preset][rule], ...rules[rule] };
    for (const key of Object.keys(settings))
      assertAmong(`setting of ${rule}`, key, [
        "enforcementLevel",
        "except",
        ...Object.keys(RULES[rule].properties ?? {}),
      ]);
    assertAmong("enforcementLevel", settings.enforcementLevel ?? "", [
      "mandatory",
      "advisory",
      "disabled",
    ]);
    return policyFor(rule, RULES[rule], settings);
  });
  new PolicyPack(name, { policies });
}

function assertAmong(what: string, given: string, known: readonly string[]): void {
  if (!known.includes(given))
    throw new Error(`${JSON.stringify(given)} is no ${what}. Use one of ${known.join(", ")}.`);
}

function policyFor(
  name: string,
  rule: Rule<RuleSettings>,
  defaults: RuleSettings,
): ResourceValidationPolicy & Partial<StackValidationPolicy> {
  const judge = (
    resource: Declared,
    configured: RuleSettings | undefined,
    check: (settings: RuleSettings) => string | undefined,
  ): string | undefined => {
    const settings = { ...defaults, ...configured };
    if (settings.except?.some((pattern) => matches(pattern, tableOf(resource) ?? "")))
      return undefined;
    const problem = check(settings);
    return problem && `${tableOf(resource) ?? resource.name} ${problem}`;
  };
  return {
    name,
    description: rule.description,
    enforcementLevel: defaults.enforcementLevel,
    configSchema: {
      properties: { except: { type: "array", items: { type: "string" } }, ...rule.properties },
    },
    validateResource(resource, report) {
      const problem =
        isOurs(resource) &&
        rule.onResource &&
        judge(resource, resource.getConfig(), (settings) => rule.onResource?.(resource, settings));
      if (problem) report(problem);
    },
    validateStack(stack, report) {
      const { resources } = stack;
      for (const pair of rule.onPair ? pairsIn(resources) : []) {
        const resource = pair.table ?? pair.policy;
        const problem =
          resource &&
          judge(resource, stack.getConfig(), (settings) =>
            rule.onPair?.(pair, settings, resources),
          );
        if (problem) report(problem, resource.urn);
      }
    },
  };
}

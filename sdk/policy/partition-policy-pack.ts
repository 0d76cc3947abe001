import {
  type Policies,
  PolicyPack,
  type ResourceValidationPolicy,
  type StackValidationPolicy,
  UnknownValueError,
} from "@pulumi/policy";
import { PgPartitionError } from "../../provider/engine/model/error";
import { type Declared, isOurs, matches, tableOf, unlessUnknown } from "./declared";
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
    const problem = refusingInvalid(() => check(settings));
    if (!problem || settings.except?.some((pattern) => matches(pattern, resource)))
      return undefined;
    return `${unlessUnknown(() => tableOf(resource), undefined) ?? resource.name} ${problem}`;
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
      const ours = rule.onStack ? stack.resources.filter((each) => isOurs(each)) : [];
      let unknown: Error | undefined;
      for (const resource of ours) {
        try {
          const problem = judge(resource, stack.getConfig(), (settings) =>
            rule.onStack?.(resource, settings, ours),
          );
          if (problem) report(problem, resource.urn);
        } catch (error) {
          if (!(error instanceof UnknownValueError)) throw error;
          unknown ??= error as Error;
        }
      }
      // Pulumi keeps what has been reported, and advises that the rule could not judge everything.
      if (unknown) throw unknown;
    },
  };
}

/** A pack may be older than the program, and must not pass what it cannot read. */
function refusingInvalid(check: () => string | undefined): string | undefined {
  try {
    return check();
  } catch (error) {
    if (!(error instanceof PgPartitionError)) throw error;
    return `cannot be judged. Correct the rule's settings, or upgrade the pack's pulumi-pgpartition. ${error.message}`;
  }
}

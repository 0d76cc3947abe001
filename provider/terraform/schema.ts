import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ArgumentType, Fields } from "../engine/operations/argument-types";
import { HCL_TYPES, snakeCase } from "../resources/hcl-names";
import type { ResourceType } from "../resources/resource-kind";
import { INPUTS, OUTPUTS, OWN_DESCRIPTIONS, PROVIDER_FIELDS } from "./fields";
import { scalarType } from "./values";
import { inHclTerms } from "./wording";

const STATE_VERSION = 1;
const NESTING = { object: 1, list: 2 };
const SENSITIVE = /^Connection\.(url|password|clientcert\.key)$/;

interface Attribute {
  readonly name: string;
  readonly description: string;
  readonly type?: Buffer;
  readonly nested?: { readonly attributes: Attribute[]; readonly nesting: number };
  readonly required?: boolean;
  readonly optional?: boolean;
  readonly computed?: boolean;
  readonly sensitive?: boolean;
}

export function providerSchema(): object {
  const documented = JSON.parse(
    readFileSync(join(__dirname, "descriptions.json"), "utf8"),
  ) as Record<string, string>;

  const inputs = (fields: Fields, above: string): Attribute[] =>
    Object.entries(fields).map(([key, { type, isRequired }]) => {
      const path = `${above}.${key}`;
      const inner = type.kind === "list" ? type.of : type;
      return {
        name: snakeCase(key),
        description: inHclTerms(OWN_DESCRIPTIONS[path] ?? documented[path] ?? ""),
        ...(inner.kind === "object"
          ? {
              nested: {
                attributes: inputs(inner.fields, path),
                nesting: NESTING[type.kind === "list" ? "list" : "object"],
              },
            }
          : { type: typeJson(type) }),
        required: isRequired,
        optional: !isRequired,
        sensitive: SENSITIVE.test(path),
      };
    });

  const resources = (Object.keys(HCL_TYPES) as ResourceType[]).map((type) => {
    const given = inputs(INPUTS[type], type).map((each) => ({
      ...each,
      computed: each.name in OUTPUTS[type],
    }));
    const computed = Object.entries(OUTPUTS[type])
      .filter(([key]) => !(key in INPUTS[type]))
      .map(([key, field]) => ({
        name: snakeCase(key),
        description: OWN_DESCRIPTIONS[key],
        type: typeJson(field.type),
        computed: true,
      }));
    return [
      HCL_TYPES[type],
      { version: STATE_VERSION, block: { attributes: [...given, ...computed] } },
    ] as const;
  });
  return {
    provider: { block: { attributes: inputs(PROVIDER_FIELDS, "Connection") } },
    resources: Object.fromEntries(resources),
    capabilities: { plansDestruction: true },
  };
}

const typeJson = (type: ArgumentType): Buffer => Buffer.from(JSON.stringify(typeExpression(type)));

function typeExpression(type: ArgumentType): unknown {
  switch (type.kind) {
    case "scalar":
      return scalarType(type.forms);
    case "list":
    case "map":
      return [type.kind, typeExpression(type.of)];
    case "object":
      return [
        "object",
        Object.fromEntries(
          Object.entries(type.fields).map(([key, field]) => [
            snakeCase(key),
            typeExpression(field.type),
          ]),
        ),
      ];
    case "any":
      return "dynamic";
  }
}

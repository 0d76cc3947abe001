// The engine's messages use Pulumi's words.

import { ArgumentType } from "../engine/operations/argument-types";
import { HCL_TYPES, snakeCase } from "../resources/hcl-names";
import { INPUTS, PROVIDER_FIELDS } from "./fields";

const namesIn = (type: ArgumentType): string[] =>
  type.kind === "object"
    ? Object.entries(type.fields).flatMap(([key, field]) => [key, ...namesIn(field.type)])
    : "of" in type
      ? namesIn(type.of)
      : [];

const ARGUMENTS = [PROVIDER_FIELDS, ...Object.values(INPUTS)].flatMap((fields) =>
  namesIn({ kind: "object", fields }),
);

const TERMS = new Map([
  ...[...ARGUMENTS, "dependsOn"]
    .filter((name) => /[A-Z]/.test(name))
    .map((name) => [name, snakeCase(name)] as const),
  ...Object.entries(HCL_TYPES),
  ["pulumi up --refresh", "apply"],
  ["pulumi up", "apply"],
  ["pulumi refresh", "apply -refresh-only"],
  ["pulumi preview", "plan"],
]);

// What is in quotes is the user's own, and stays.
const PHRASES = new RegExp(`"[^"\\n]*"|\\b(?:${[...TERMS.keys()].join("|")})\\b`, "g");

const SETTINGS = new RegExp(`"[^"\\n]*"|(?<= )(${ARGUMENTS.join("|")}): (?=true|false|["[{])`, "g");

export function inHclTerms(text: string): string {
  return text
    .replace(SETTINGS, (found, name?: string) => (name ? `${name} = ` : found))
    .replace(PHRASES, (phrase) => TERMS.get(phrase) ?? phrase);
}

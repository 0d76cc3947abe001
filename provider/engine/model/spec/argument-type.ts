import type { z } from "zod";

/** What may be written for an argument, for a host that has to declare that beforehand. */
export type ArgumentType =
  | { readonly kind: "scalar"; readonly forms: readonly Scalar[] }
  | { readonly kind: "list" | "map"; readonly of: ArgumentType }
  | { readonly kind: "object"; readonly fields: Fields }
  | { readonly kind: "any" };

type Scalar = "string" | "number" | "boolean";

export type Fields = Readonly<
  Record<string, { readonly type: ArgumentType; readonly isRequired: boolean }>
>;

export function fieldsOf({ shape }: z.ZodObject): Fields {
  const entries = Object.entries<z.ZodType>(shape).flatMap(([key, field]) => {
    const type = field.meta()?.deprecated ? undefined : typeOf(field);
    return type ? [[key, { type, isRequired: !field.safeParse(undefined).success }] as const] : [];
  });
  return Object.fromEntries(entries);
}

/** Nothing where no value is allowed. */
function typeOf(schema: z.core.$ZodType): ArgumentType | undefined {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  switch (def.type) {
    case "string":
    case "number":
    case "boolean":
      return { kind: "scalar", forms: [def.type] };
    case "enum":
    case "literal":
      return { kind: "scalar", forms: ["string"] };
    case "optional":
    case "nullable":
    case "default":
    case "prefault":
      return typeOf(def.innerType);
    case "pipe":
      return typeOf(def.in._zod.def.type === "transform" ? def.out : def.in);
    case "array":
      return { kind: "list", of: typeOf(def.element) ?? ANY };
    case "record":
      return { kind: "map", of: typeOf(def.valueType) ?? ANY };
    case "object":
      return { kind: "object", fields: fieldsOf(schema as z.ZodObject) };
    case "union":
      return def.options.map((option) => typeOf(option) ?? ANY).reduce(either);
    case "never":
      return undefined;
    default:
      return ANY;
  }
}

const ANY: ArgumentType = { kind: "any" };

function either(one: ArgumentType, other: ArgumentType): ArgumentType {
  if (one.kind === "scalar" && other.kind === "scalar")
    return { kind: "scalar", forms: [...new Set([...one.forms, ...other.forms])] };
  if (one.kind === "list" && other.kind === "list")
    return { kind: "list", of: either(one.of, other.of) };
  if (one.kind !== "object" || other.kind !== "object") return ANY;
  const fields = Object.entries({ ...one.fields, ...other.fields }).map(([key, field]) => {
    const [first, second] = [one.fields[key], other.fields[key]];
    const type = first && second ? either(first.type, second.type) : field.type;
    return [key, { type, isRequired: Boolean(first?.isRequired && second?.isRequired) }] as const;
  });
  return { kind: "object", fields: Object.fromEntries(fields) };
}

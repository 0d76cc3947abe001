import { decode, encode, ExtData } from "@msgpack/msgpack";
import { ArgumentType, Fields } from "../engine/operations/argument-types";
import { snakeCase } from "../resources/hcl-names";
import type { Properties } from "../resources/inputs";
import { UNKNOWN } from "../resources/unknown-values";

// Values as the protocol carries them, and as the resources take them.

export interface Encoded {
  readonly msgpack?: Uint8Array;
  readonly json?: Uint8Array;
}

/** A configuration or a state, by HCL's names. */
export type Attributes = Record<string, unknown>;

export const UNKNOWN_VALUE = new ExtData(0, new Uint8Array(1));

export function decodeValue(value: Encoded | undefined): Attributes | undefined {
  return (value?.msgpack ? (decode(value.msgpack) as Attributes | null) : null) ?? undefined;
}

export function encodeValue(attributes: Attributes | undefined): Encoded {
  return { msgpack: encode(attributes ?? null) };
}

export const isUnknown = (value: unknown): boolean => value instanceof ExtData;

const mapValues = (value: unknown, change: (each: unknown) => unknown): Properties =>
  Object.fromEntries(Object.entries(value as object).map(([key, each]) => [key, change(each)]));

export function toArguments(fields: Fields, attributes: Attributes): Properties {
  const entries = Object.entries(fields).map(
    ([key, { type }]) => [key, toArgument(type, attributes[snakeCase(key)])] as const,
  );
  return Object.fromEntries(entries.filter(([, value]) => value !== null));
}

function toArgument(type: ArgumentType, value: unknown): unknown {
  if (value === undefined || value === null) return null;
  if (isUnknown(value)) return UNKNOWN;
  switch (type.kind) {
    case "scalar":
      // Where both are allowed, HCL has turned a number into a string.
      return type.forms.includes("number") &&
        typeof value === "string" &&
        /^(0|-?[1-9]\d{0,14})$/.test(value)
        ? Number(value)
        : value;
    case "list":
      return (value as unknown[]).map((each) => toArgument(type.of, each));
    case "map":
      return mapValues(value, (each) => toArgument(type.of, each));
    case "object":
      return toArguments(type.fields, value as Attributes);
    case "any":
      return untyped(value);
  }
}

/** A value of any type comes as a pair: that type, and itself. */
function untyped(value: unknown): unknown {
  if (isUnknown(value)) return UNKNOWN;
  if (Array.isArray(value))
    return value[0] instanceof Uint8Array ? untyped(value[1]) : value.map(untyped);
  return typeof value === "object" && value !== null ? mapValues(value, untyped) : value;
}

export function toAttributes(fields: Fields, args: Readonly<Properties>): Attributes {
  return Object.fromEntries(
    Object.entries(fields).map(([key, { type }]) => [snakeCase(key), toAttribute(type, args[key])]),
  );
}

function toAttribute(type: ArgumentType, value: unknown): unknown {
  if (value === undefined || value === null) return null;
  if (value === UNKNOWN) return UNKNOWN_VALUE;
  switch (type.kind) {
    case "scalar":
      return scalarType(type.forms) === "string"
        ? (value as string | number | boolean).toString()
        : value;
    case "list":
      return [value].flat().map((each) => toAttribute(type.of, each));
    case "map":
      return mapValues(value, (each) => toAttribute(type.of, each));
    case "object":
      return toAttributes(type.fields, value as Properties);
    case "any": {
      const plain: unknown = JSON.parse(JSON.stringify(value));
      return [Buffer.from(JSON.stringify(typeOfValue(plain))), plain];
    }
  }
}

export function scalarType([first, ...others]: readonly string[]): string {
  return others.length > 0 ? "string" : first === "boolean" ? "bool" : (first ?? "string");
}

function typeOfValue(value: unknown): unknown {
  if (value === null) return "string";
  if (Array.isArray(value)) return ["tuple", value.map(typeOfValue)];
  return typeof value === "object"
    ? ["object", mapValues(value, typeOfValue)]
    : scalarType([typeof value]);
}

import { qualified } from "../../engine/operations/text";
import type { Preview } from "./read-preview";

// What both parts of a review read from a preview's steps.

export type Step = NonNullable<Preview["steps"]>[number];

export type Inputs = Readonly<Record<string, unknown>>;

export const OUR_URN = /(?:::|\$)pulumi-nodejs:dynamic\/pgpartition:(\w+)::(.*)$/s;

export const DELETES = ["delete", "delete-replaced"];

export const typeOf = (urn: string): string | undefined => OUR_URN.exec(urn)?.[1];

export const withoutColours = (message: string): string =>
  message.replace(/<\{%[^%]*%\}>/g, "").trim();

export function tableOf(type: string, inputs: Inputs): string | undefined {
  const { schema = "public", name } = ((type === "PartitionedTable"
    ? inputs
    : (inputs.table ?? inputs.source)) ?? {}) as Inputs;
  return typeof schema === "string" && typeof name === "string"
    ? qualified({ schema, name })
    : undefined;
}

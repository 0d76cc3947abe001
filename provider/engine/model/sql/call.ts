import { literal, qualified, type QualifiedName } from "./quote";

/** A call of one of the catalog's routines. */
export function call(
  routine: string,
  ...args: (QualifiedName | string | number | boolean)[]
): string {
  const values = args.map((each) => literal(typeof each === "object" ? qualified(each) : each));
  return `SELECT pgpartition.${routine}(${values.join(", ")})`;
}

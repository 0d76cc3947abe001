import * as pulumi from "@pulumi/pulumi";

export type Settled<Value> =
  | { readonly known: true; readonly value: Value; readonly secret: boolean }
  | { readonly known: false };

/** Waits for an input, and unlike `apply` also finishes when a preview does not know its value. */
export async function settle<Value>(input: pulumi.Input<Value>): Promise<Settled<Value>> {
  // Each output costs several stack traces, and most arguments are plain.
  if (isPlain(input)) return { known: true, value: input as Value, secret: false };
  const seen: Value[] = [];
  const probe = pulumi.output(input).apply((value) => seen.push(value as Value));
  // This resolves once the callback has run, or has been skipped.
  const secret = await pulumi.isSecret(probe);
  return seen.length > 0 ? { known: true, value: seen[0] as Value, secret } : { known: false };
}

function isPlain(input: unknown): boolean {
  if (typeof input !== "object" || input === null) return typeof input !== "function";
  const isData = Array.isArray(input) || Object.getPrototypeOf(input) === Object.prototype;
  return isData && Object.values(input).every(isPlain);
}

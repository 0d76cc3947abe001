import * as pulumi from "@pulumi/pulumi";
import { PULUMI_UNKNOWN } from "../provider/pulumi/unknown-values";
import { settle } from "./settle";

/** A resource as Pulumi has registered it: after `transforms` and `ignoreChanges`, which its constructor cannot see. */
export interface Resolved {
  /** The inputs that are given. What is not known yet has Pulumi's mark for that. */
  readonly properties: Record<string, unknown>;
  readonly outputs: Readonly<Record<string, pulumi.Output<unknown> | undefined>>;
  readonly secrets: readonly string[];
  /** Absent for a resource that is yet to be created. */
  readonly id?: string;
  /** Whether a preview is about to create or update it. */
  readonly changing: boolean;
}

/**
 * Each argument, declared as an output too, and `stateVersion`. Pulumi answers a registration with
 * the inputs that it has resolved, and only a resource that is left as it is has the latter in a preview.
 */
export function echoOf<Args>(keys: Record<keyof Args, true>): Record<string, undefined> {
  return Object.fromEntries(
    [...Object.keys(keys), "managedBy", "stateVersion"].map((key) => [key, undefined]),
  );
}

/** Unlike `apply`, this tells an absent output from an unknown one in a preview. Pulumi has it in every version that we support. */
export function readOutput(output: pulumi.Output<unknown>): Promise<unknown> {
  return (output as unknown as { promise(withUnknowns: true): Promise<unknown> }).promise(true);
}

/** To be called as soon as `super` has returned. Gives nothing for a resource that fails to register. */
export async function resolveInputs(
  resource: pulumi.CustomResource,
  echo: Record<string, undefined>,
): Promise<Resolved | undefined> {
  const declared = Object.keys(echo).flatMap((key) => {
    const output = (resource as unknown as Record<string, unknown>)[key];
    return pulumi.Output.isInstance(output) ? { key, output } : [];
  });
  try {
    const [id, read] = await Promise.all([
      settle(resource.id),
      Promise.all(
        declared.map(async ({ key, output }) => ({
          key,
          output,
          value: withMarks(await readOutput(output)),
          secret: await pulumi.isSecret(output),
        })),
      ),
    ]);
    const given = read.filter(({ key, value }) => value !== undefined && key !== "stateVersion");
    const stored = read.find(({ key }) => key === "stateVersion")?.value;
    return {
      properties: Object.fromEntries(given.map(({ key, value }) => [key, value])),
      outputs: Object.fromEntries(given.map(({ key, output }) => [key, output])),
      secrets: given.filter(({ secret }) => secret).map(({ key }) => key),
      id: id.known ? id.value : undefined,
      changing: typeof stored !== "number",
    };
  } catch {
    // Pulumi has reported it.
    return undefined;
  }
}

function withMarks(value: unknown): unknown {
  if (pulumi.isUnknown(value)) return PULUMI_UNKNOWN;
  if (Array.isArray(value)) return value.map(withMarks);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, withMarks(each)]));
}

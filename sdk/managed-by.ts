import * as pulumi from "@pulumi/pulumi";
import type { ManagedBy } from "../provider/resources/inputs";
import type { ConnectionArgs } from "./connection-args";
import { sslModeOf } from "./connection-facts";
import { DeclaredResource } from "./declared-resources";

export interface ProgramFacts {
  readonly hasDependencies: pulumi.Input<boolean>;
  readonly levels?: pulumi.Input<ManagedBy["levels"]>;
  readonly keyed?: pulumi.Input<boolean | undefined>;
  readonly retention?: Promise<object | string | false>;
  readonly rollups?: Promise<readonly unknown[] | string>;
  readonly sslmode: pulumi.Input<string | undefined>;
  readonly name?: string;
}

export function managedBy(
  declared: DeclaredResource,
  facts: ProgramFacts,
): Partial<Record<keyof ManagedBy, unknown>> {
  return {
    stack: [pulumi.getOrganization(), pulumi.getProject(), pulumi.getStack()].join("/"),
    ...facts,
    // Both of two are refused, since either may be the first to be deployed.
    duplicateOf: declared
      .peers(declared.declaration.type)
      .then(([other]) => other?.declaration.resourceName),
  };
}

export function hasDependsOn({ dependsOn }: pulumi.CustomResourceOptions): boolean {
  return Array.isArray(dependsOn) ? dependsOn.length > 0 : dependsOn !== undefined;
}

/** The inputs of a resource that is known by its own name, having no table. */
export function namedInputs(
  type: string,
  name: string,
  args: { readonly connection?: pulumi.Input<string | ConnectionArgs> },
  opts: pulumi.CustomResourceOptions,
): Record<string, unknown> {
  const connection = args.connection === undefined ? undefined : pulumi.secret(args.connection);
  const declared = new DeclaredResource({ type, resourceName: name, table: { name }, connection });
  const facts = {
    hasDependencies: hasDependsOn(opts),
    sslmode: sslModeOf(args.connection),
    name,
  };
  return { ...args, connection, managedBy: managedBy(declared, facts) };
}

import * as pulumi from "@pulumi/pulumi";
import type { ManagedBy } from "../provider/resources/resource-state";
import type { ConnectionArgs } from "./connection-args";
import { settle } from "./settle";
import { sslModeOf } from "./ssl-mode";

export interface Declaration {
  readonly type: string;
  readonly resourceName: string;
  readonly table: pulumi.Input<{
    schema?: pulumi.Input<string | undefined>;
    name: pulumi.Input<string>;
  }>;
  readonly connection: unknown;
  readonly hasDependencies: pulumi.Input<boolean>;
  readonly levels?: pulumi.Input<ManagedBy["levels"]>;
  readonly keyed?: pulumi.Input<boolean | undefined>;
  readonly sslmode: pulumi.Input<string | undefined>;
}

// By deployment, since an Automation API process runs many programs.
const declaredTables = new WeakMap<object, Map<string, string>>();

export function managedBy(declaration: Declaration): Partial<Record<keyof ManagedBy, unknown>> {
  return {
    stack: [pulumi.getOrganization(), pulumi.getProject(), pulumi.getStack()].join("/"),
    hasDependencies: declaration.hasDependencies,
    levels: declaration.levels,
    keyed: declaration.keyed,
    sslmode: declaration.sslmode,
    duplicateOf: earlierDeclaration(declaration),
  };
}

export function hasDependsOn({ dependsOn }: pulumi.CustomResourceOptions): boolean {
  return Array.isArray(dependsOn) ? dependsOn.length > 0 : dependsOn !== undefined;
}

async function earlierDeclaration(declaration: Declaration): Promise<string | undefined> {
  const deployment = pulumi.runtime.getStackResource();
  const [table, connection] = await Promise.all([
    settle(declaration.table),
    settle(declaration.connection),
  ]);
  if (!deployment || !table.known || !connection.known) return undefined;
  const { schema = "public", name } = (table.value as typeof table.value | undefined) ?? {};
  const key = JSON.stringify([declaration.type, connection.value, schema, name]);
  const declared = declaredTables.get(deployment) ?? new Map<string, string>();
  declaredTables.set(deployment, declared);
  const earlier = declared.get(key);
  if (earlier === undefined) declared.set(key, declaration.resourceName);
  return earlier;
}

/** The inputs of a resource that is known by its own name, having no table. */
export function namedInputs(
  type: string,
  name: string,
  args: { readonly connection?: pulumi.Input<string | ConnectionArgs> },
  opts: pulumi.CustomResourceOptions,
): Record<string, unknown> {
  const connection = args.connection === undefined ? undefined : pulumi.secret(args.connection);
  const declaration = {
    type,
    resourceName: name,
    table: { name },
    connection,
    hasDependencies: hasDependsOn(opts),
    sslmode: sslModeOf(args.connection),
  };
  return { ...args, connection, managedBy: { ...managedBy(declaration), name } };
}

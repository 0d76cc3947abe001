import * as pulumi from "@pulumi/pulumi";
import { setImmediate } from "node:timers/promises";
import { PULUMI_UNKNOWN } from "../provider/pulumi/unknown-values";
import { connectionFacts } from "./connection-facts";
import type { Resolved } from "./resolved-inputs";
import { settle } from "./settle";

// The resources of a program, by the table that each is for.

export interface Declaration {
  readonly type: string;
  readonly resourceName: string;
  /** As the program gives them: waiting for the table to register would let a rival get in first. */
  readonly table: pulumi.Input<{
    schema?: pulumi.Input<string | undefined>;
    name: pulumi.Input<string>;
  }>;
  readonly connection: unknown;
  /** For a policy: the arguments that decide how far back partitions are needed. */
  readonly limits?: object;
}

// By deployment, since an Automation API process runs many programs.
const deployments = new WeakMap<object, Map<string, DeclaredResource[]>>();

const hasUnplacedPolicy = new WeakSet<object>();

export class DeclaredResource {
  /** Set by its constructor, once the resource has begun to register. */
  resolved: Promise<Resolved | undefined> = Promise.resolve(undefined);
  /** Empty if they are secret, or are not known at once. */
  limits: object | string = {};
  /** Absent while its table or its database is not known. */
  private readonly group: Promise<readonly DeclaredResource[] | undefined>;

  constructor(readonly declaration: Declaration) {
    this.group = this.join();
    void settle(declaration.limits).then(
      (limits) =>
        (this.limits = limits.known
          ? ((limits.secret ? undefined : limits.value) ?? {})
          : PULUMI_UNKNOWN),
      () => undefined,
    );
  }

  /** The others of this type for the same table. Those that the program declares in the same turn are among them. */
  async peers(type: string): Promise<DeclaredResource[]> {
    return ((await this.group) ?? []).filter(
      (each) => each !== this && each.declaration.type === type,
    );
  }

  /** For a table: `ManagedBy.retention`. A saved plan allows an input to become known, but not to appear. */
  async retention(): Promise<object | string | false> {
    const [policy] = await this.peers("RetentionPolicy");
    if (policy) return policy.limits;
    const deployment = pulumi.runtime.getStackResource();
    return !(await this.group) || (deployment && hasUnplacedPolicy.has(deployment))
      ? PULUMI_UNKNOWN
      : false;
  }

  private async join(): Promise<DeclaredResource[] | undefined> {
    const deployment = pulumi.runtime.getStackResource();
    const [table, connection] = await Promise.all([
      settle(this.declaration.table),
      settle(this.declaration.connection),
    ]);
    if (!deployment) return [];
    if (!table.known || !connection.known) {
      if (this.declaration.type === "RetentionPolicy") hasUnplacedPolicy.add(deployment);
      return undefined;
    }
    const { schema = "public", name } = (table.value as typeof table.value | undefined) ?? {};
    const key = JSON.stringify([
      (await connectionFacts(connection.value))?.address ?? connection.value,
      schema,
      name,
    ]);
    const groups = deployments.get(deployment) ?? new Map<string, DeclaredResource[]>();
    const group = groups.get(key) ?? [];
    deployments.set(deployment, groups.set(key, group));
    group.push(this);
    await setImmediate();
    return group;
  }
}

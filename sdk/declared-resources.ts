import * as pulumi from "@pulumi/pulumi";
import { setImmediate } from "node:timers/promises";
import { PULUMI_UNKNOWN } from "../provider/pulumi/unknown-values";
import { connectionFacts } from "./connection-facts";
import type { Resolved } from "./resolved-inputs";
import { settle } from "./settle";

// The resources of a program, by the table that each is for.

/** The type under which a rollup is also known, among the resources of its source. */
export const ROLLUP_SOURCE = "the source of a Rollup";

export interface Declaration {
  readonly type: string;
  readonly resourceName: string;
  /** As the program gives them: waiting for the table to register would let a rival get in first. */
  readonly table: pulumi.Input<{
    schema?: pulumi.Input<string | undefined>;
    name: pulumi.Input<string>;
  }>;
  readonly connection: unknown;
  /** What a policy tells its table, or a rollup the policy of its source. */
  readonly facts?: object;
}

// By deployment, since an Automation API process runs many programs.
const deployments = new WeakMap<object, Map<string, DeclaredResource[]>>();

const unplacedTypes = new WeakMap<object, Set<string>>();

export class DeclaredResource {
  /** Set by its constructor, once the resource has begun to register. */
  resolved: Promise<Resolved | undefined> = Promise.resolve(undefined);
  /** Empty if they are secret, or are not known at once. */
  facts: object | string = {};
  /** Absent while its table or its database is not known. */
  private readonly group: Promise<readonly DeclaredResource[] | undefined>;

  constructor(readonly declaration: Declaration) {
    this.group = this.join();
    void settle(declaration.facts).then(
      (facts) =>
        (this.facts = facts.known
          ? ((facts.secret ? undefined : facts.value) ?? {})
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

  /** The facts of each peer of this type. A saved plan allows an input to become known, but not to appear. */
  async factsOf(type: string): Promise<(object | string)[] | typeof PULUMI_UNKNOWN> {
    const deployment = pulumi.runtime.getStackResource();
    const peers = await this.peers(type);
    const isUncertain =
      !(await this.group) || (deployment && unplacedTypes.get(deployment)?.has(type));
    return isUncertain ? PULUMI_UNKNOWN : peers.map(({ facts }) => facts);
  }

  private async join(): Promise<DeclaredResource[] | undefined> {
    const deployment = pulumi.runtime.getStackResource();
    const [table, connection] = await Promise.all([
      settle(this.declaration.table),
      settle(this.declaration.connection),
    ]);
    if (!deployment) return [];
    if (!table.known || !connection.known) {
      unplacedTypes.set(
        deployment,
        (unplacedTypes.get(deployment) ?? new Set<string>()).add(this.declaration.type),
      );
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
